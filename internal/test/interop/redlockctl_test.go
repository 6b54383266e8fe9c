//go:build interop

package interop

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

const (
	exitNotALock = 65
	exitHeld     = 75
	exitLost     = 76
	// longLease is far beyond rig.Patience, so no test passes because a lease ran out.
	longLease = "1h"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, false)) }

// lock is one key, as redlockctl sees it.
type lock struct {
	t     *testing.T
	key   string
	store []string
}

func lockAt(t *testing.T, key string, urls ...string) lock {
	l := lock{t: t, key: key}
	for _, url := range urls {
		l.store = append(l.store, "--redis", url)
	}
	return l
}

func (l lock) start(command string, args ...string) *process {
	l.t.Helper()
	return start(l.t, slices.Concat([]string{rig.Binary, command, "--key", l.key}, l.store, args)...)
}

// request starts holdingJob, which may have to wait.
func (l lock) request(flags ...string) *process {
	l.t.Helper()
	return l.start("run", slices.Concat([]string{"--ttl", longLease}, flags, holdingJob)...)
}

func (l lock) hold(flags ...string) *process {
	l.t.Helper()
	job := l.request(flags...)
	job.expect(granted)
	return job
}

func (l lock) isRefused(flags ...string) {
	l.t.Helper()
	l.start("run", slices.Concat(flags, []string{"true"})...).exits(exitHeld)
}

type status struct {
	Held             bool
	Holders, Waiters []map[string]any
}

func (l lock) inspect() (s status) {
	l.t.Helper()
	rig.Must(l.t, json.Unmarshal([]byte(l.start("inspect", "--json").exits(0)), &s))
	return s
}

// enqueue starts holdingJob behind the present holder.
func (l lock) enqueue(flags ...string) *process {
	l.t.Helper()
	job := l.request(slices.Concat(flags, []string{"--wait", "forever"})...)
	rig.Eventually(l.t, "redlockctl waits", func() bool { return len(l.inspect().Waiters) == 1 })
	return job
}

func (l lock) showsForeignHolder(count float64) {
	l.t.Helper()
	s := l.inspect()
	if !s.Held || len(s.Holders) != 1 || s.Holders[0]["count"] != count ||
		!slices.Equal(slices.Sorted(maps.Keys(s.Holders[0])), []string{"count", "owner"}) {
		l.t.Fatalf("inspect shows %+v, want one holder with only an owner and a count of %v", s, count)
	}
}

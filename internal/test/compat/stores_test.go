//go:build compat && linux

package compat

import (
	"context"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// store is a new, empty one.
type store struct {
	settings []string
	// dir is set for the built-in store, and nodes for the others.
	dir   string
	nodes rig.Nodes
	// leastRights says that the user can neither list keys nor be woken.
	leastRights bool
}

var stores = map[string]func(*testing.T) store{
	"built-in": func(t *testing.T) store {
		dir := t.TempDir()
		return store{settings: []string{"REDLOCKCTL_DIR=" + dir}, dir: dir}
	},
	"redis":        func(t *testing.T) store { return redisStore(t, 1, "wake-ups instead of polling", "`list`") },
	"least-rights": func(t *testing.T) store { return redisStore(t, 1) },
	"quorum":       func(t *testing.T) store { return redisStore(t, 3, "wake-ups instead of polling", "`list`") },
}

// redisStore logs in as the ACL user of the release's manual, with what that adds for features.
func redisStore(t *testing.T, nodes int, features ...string) store {
	manual := releaseFile(t, "docs/stores.md")
	rules := regexp.MustCompile(`(?m)^ACL SETUSER .*`).FindString(manual)
	for _, feature := range features {
		rules += " " + regexp.MustCompile(`\| ` + feature + "[^|]* \\| `(.*)` \\|").FindStringSubmatch(manual)[1]
	}
	var command []any
	for word := range strings.FieldsSeq(rules) {
		command = append(command, word)
	}
	s := store{nodes: rig.StartNodes(t, nodes), leastRights: len(features) == 0}
	var addresses []string
	for _, node := range s.nodes {
		node.Run(command...)
		addresses = append(addresses, node.Address())
	}
	s.settings = []string{
		"REDLOCKCTL_REDIS=" + strings.Join(addresses, " "),
		"REDLOCKCTL_USERNAME=locks", "REDLOCKCTL_PASSWORD=secret", "REDLOCKCTL_PREFIX=app:",
	}
	return s
}

func onEachStore(t *testing.T, test func(t *testing.T, s store, release, candidate binary)) {
	t.Parallel()
	for name, open := range stores {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := open(t)
			release, candidate := binaries(t, s.settings...)
			test(t, s, release, candidate)
		})
	}
}

// inBothDirections gives each version each part, on each store.
func inBothDirections(t *testing.T, test func(t *testing.T, s store, first, second binary)) {
	t.Parallel()
	t.Run("release-first", func(t *testing.T) { onEachStore(t, test) })
	t.Run("candidate-first", func(t *testing.T) {
		onEachStore(t, func(t *testing.T, s store, release, candidate binary) { test(t, s, candidate, release) })
	})
}

// wakeAddresses are the FIFOs or channels that holders and waiters listen on now.
func (s store) wakeAddresses(t *testing.T) []string {
	if s.dir != "" {
		fifos, err := filepath.Glob(filepath.Join(s.dir, "*.wake"))
		rig.Must(t, err)
		return fifos
	}
	return s.nodes[0].Client.PubSubChannels(context.Background(), "*:wake:*").Val()
}

// overhear returns a function that reports whether anything was sent to a wake address.
func (s store) overhear(t *testing.T, address string) (heard func() bool) {
	if s.dir != "" {
		events, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
		rig.Must(t, err)
		t.Cleanup(func() { _ = unix.Close(events) })
		_, err = unix.InotifyAddWatch(events, address, unix.IN_MODIFY)
		rig.Must(t, err)
		return func() bool {
			var event [unix.SizeofInotifyEvent]byte
			n, _ := unix.Read(events, event[:])
			const maskOffset = 4
			return n > 0 && event[maskOffset]&unix.IN_MODIFY != 0
		}
	}
	var pending []func() int
	for _, node := range s.nodes {
		subscription := node.Client.Subscribe(t.Context(), address)
		t.Cleanup(func() { _ = subscription.Close() })
		_, err := subscription.Receive(t.Context())
		rig.Must(t, err)
		messages := subscription.Channel()
		pending = append(pending, func() int { return len(messages) })
	}
	return func() bool {
		total := 0
		for _, count := range pending {
			total += count()
		}
		return total > 0
	}
}

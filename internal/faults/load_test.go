//go:build linux

package faults

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/internal/rig"
)

const ttl = 3 * time.Second

// role is one kind of client.
type role struct {
	key     string
	workers int
	slots   int
	// readers is the share of its jobs that are shared.
	readers float64
	// longest is the longest job. Those of a lease or more need renewing.
	longest time.Duration
}

var roles = []role{
	{key: "quick", workers: 3},
	{key: "slow", workers: 2, longest: 3 * ttl / 2},
	{key: "pool", workers: 3, slots: 2, longest: ttl / 2},
	{key: "docs", workers: 3, readers: 0.7, longest: ttl / 2},
}

// wrapper builds the command line that runs a job under a lock.
type wrapper func(job span, wait bool) []string

// load is the clients of one store.
type load struct {
	t       *testing.T
	wrap    wrapper
	program string
	log     *os.File
	// marker is in the environment of every process of this load.
	marker  string
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	records *bufio.Reader
	partial string
	jobs    []span
	running map[int]*os.Process
	// started is when a job of each key last began.
	started map[string]int64
	codes   map[int]int
}

func startLoad(t *testing.T, wrap wrapper, roles []role, seed uint64) *load {
	t.Helper()
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	rig.Must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	l := &load{
		t: t, wrap: wrap, program: filepath.Join(dir, "job"), log: log, marker: "FAULT_RUN=" + dir, stop: stop,
		records: bufio.NewReader(log), running: map[int]*os.Process{}, started: map[string]int64{}, codes: map[int]int{},
	}
	build := exec.Command("go", "build", "-o", l.program, "./job")
	build.Env = append(build.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for i, r := range roles {
		for worker := range r.workers {
			random := rand.New(rand.NewPCG(seed, uint64(100*i+worker+1)))
			l.workers.Go(func() {
				for ctx.Err() == nil {
					l.runOne(ctx, r, random)
				}
			})
		}
	}
	t.Cleanup(func() {
		stop()
		for _, pid := range rig.ProcessesWith(l.marker) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
		l.workers.Wait()
		_ = log.Close()
	})
	return l
}

func (l *load) runOne(ctx context.Context, r role, random *rand.Rand) {
	// Many short jobs make for handoffs, and a few long ones for holders to hit.
	var duration time.Duration
	if r.longest > 0 && (r.key == "slow" || random.IntN(20) == 0) {
		duration = time.Duration(random.Int64N(int64(r.longest)))
	}
	job := span{key: r.key, slots: r.slots, shared: random.Float64() < r.readers, launched: int64(clock.Now())}
	l.mu.Lock()
	job.id = len(l.jobs)
	l.jobs = append(l.jobs, job)
	l.mu.Unlock()

	words := append(l.wrap(job, random.IntN(10) > 0), l.program, l.log.Name(), strconv.Itoa(job.id), duration.String())
	var stderr strings.Builder
	client := exec.Command(words[0], words[1:]...)
	client.Env, client.Stderr, client.SysProcAttr = append(client.Environ(), l.marker), &stderr, rig.DiesWithTest()
	// What a client leaves running must not hold up the next.
	client.SysProcAttr.Setsid, client.WaitDelay = true, 100*time.Millisecond
	if err := client.Start(); err != nil {
		l.t.Error(err)
		l.stop()
		return
	}
	l.locked(func() { l.running[job.id] = client.Process })
	_ = client.Wait()
	code := client.ProcessState.ExitCode()
	if status := client.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		code = 128 + int(status.Signal())
	}
	l.locked(func() {
		delete(l.running, job.id)
		l.codes[code]++
	})
	switch code {
	case 69:
		clock.Sleep(ctx, 100*time.Millisecond)
	case 0, 75, 76, 128 + int(syscall.SIGKILL), 128 + int(syscall.SIGTERM):
	default:
		l.t.Errorf("%q exited %d: %s", words, code, &stderr)
		l.stop()
	}
}

func (l *load) locked(act func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	act()
}

// readRecords takes in what the jobs have written since the last call. It needs mu.
func (l *load) readRecords() {
	for {
		line, err := l.records.ReadString('\n')
		if l.partial += line; err == io.EOF { //nolint:errorlint // EOF is never wrapped
			return
		}
		var (
			id, slot  int
			fence, at int64
		)
		_, err = fmt.Sscan(l.partial, &id, &fence, &slot, &at)
		rig.Must(l.t, err)
		job := &l.jobs[id]
		if job.start == 0 {
			job.start, job.fence, job.slot, l.started[job.key] = at, fence, slot, at
		}
		job.end, l.partial = max(job.end, at), ""
	}
}

// awaitGrant returns once a job of key has started after this call.
func (l *load) awaitGrant(key, after string) {
	l.t.Helper()
	now := int64(clock.Now())
	rig.Eventually(l.t, fmt.Sprintf("%q is granted again after %s", key, after), func() (granted bool) {
		l.locked(func() {
			l.readRecords()
			granted = l.started[key] > now
		})
		return granted
	})
}

// victim picks a client, by preference one whose job is running.
func (l *load) victim(random *rand.Rand) (client *os.Process, key string) {
	anyWillDo, pick := random.IntN(4) == 0, random.Int()
	rig.Eventually(l.t, "there is a client to hit", func() bool {
		l.locked(func() {
			l.readRecords()
			var ids []int
			for id := range l.running {
				if job := l.jobs[id]; anyWillDo || job.end > job.start+int64(20*time.Millisecond) {
					ids = append(ids, id)
				}
			}
			if slices.Sort(ids); len(ids) > 0 {
				id := ids[pick%len(ids)]
				client, key = l.running[id], l.jobs[id].key
			}
		})
		return client != nil
	})
	return client, key
}

// check returns what the records so far show to be wrong, and how many jobs ran.
func (l *load) check() (found []string, grants int) {
	byKey := map[string][]span{}
	l.locked(func() {
		l.readRecords()
		for _, job := range l.jobs {
			if job.start != 0 {
				byKey[job.key] = append(byKey[job.key], job)
				grants++
			}
		}
	})
	for _, spans := range byKey {
		found = append(found, violations(spans)...)
	}
	return found, grants
}

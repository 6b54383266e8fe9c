//go:build linux

package faults

import (
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// fault does its harm, lets it last, undoes it, and returns a key that it may have blocked.
type fault struct {
	name   string
	inject func(*scene) (key string)
}

// scene is what faults act on.
type scene struct {
	*load
	*topology
	health health
	crons  crons
	random *rand.Rand
}

// last lets a fault go on: mostly for what a job can ride out, and at times for longer than a lease.
func (s *scene) last() {
	longest := ttl / 4
	if s.random.IntN(3) == 0 {
		longest = 3 * ttl / 2
	}
	time.Sleep(upTo(s.random, longest))
}

// command runs a redlockctl that may find the store away, and otherwise must succeed.
func command(t *testing.T, store []string, args ...string) (output []byte, ok bool) {
	output, err := rig.Command(slices.Concat([]string{rig.Binary}, args[:1], store, args[1:])...).Output()
	if exit := (*exec.ExitError)(nil); errors.As(err, &exit) && exit.ExitCode() != exitUnavailable {
		t.Errorf("%q: %v: %s", args, err, exit.Stderr)
	}
	return output, err == nil
}

// childOf returns nil if parent has ended or has no child yet.
func childOf(parent *os.Process) *os.Process {
	if parent == nil {
		return nil
	}
	for _, pid := range rig.ChildrenOf(parent.Pid) {
		// If the parent is still there, the pid was read from the right process.
		if child, err := os.FindProcess(pid); err == nil && parent.Signal(syscall.Signal(0)) == nil {
			return child
		}
	}
	return nil
}

// signalling hits the processes at those depths: 0 is the front, 1 the keeper and 2 the job.
func signalling(name string, sig syscall.Signal, depths ...int) fault {
	return fault{name, func(s *scene) string {
		var hit []*os.Process
		var target call
		rig.Eventually(s.t, "a client is hit", func() bool {
			var front *os.Process
			front, target = s.victim(s.random)
			keeper := childOf(front)
			chain := []*os.Process{front, keeper, childOf(keeper)}
			for _, depth := range depths {
				if chain[depth] != nil && chain[depth].Signal(sig) == nil {
					hit = append(hit, chain[depth])
				}
			}
			return len(hit) > 0
		})
		if sig == syscall.SIGSTOP {
			s.last()
			for _, process := range hit {
				_ = process.Signal(syscall.SIGCONT)
			}
		}
		return target.key
	}}
}

// killBoth leaves the job to the kernel. A job's child in another session is covered only
// once the keeper has noticed it, so this picks a job that has run for a while.
func killBoth(s *scene) string {
	var key string
	rig.Eventually(s.t, "both processes of a client are killed", func() bool {
		front, target := s.victimAmong(s.random, func(c call) bool { return c.end > c.start+ttl/4 })
		keeper := childOf(front)
		if keeper == nil {
			return false
		}
		// Frozen, the front cannot act on the keeper's death.
		_, _, _ = front.Signal(syscall.SIGSTOP), keeper.Kill(), front.Kill()
		key = target.key
		return true
	})
	return key
}

var clientFaults = []fault{
	signalling("kill the front", syscall.SIGKILL, 0),
	signalling("kill the keeper", syscall.SIGKILL, 1),
	{"kill both", killBoth},
	forgetUnderAWaiter,
	signalling("kill the job", syscall.SIGKILL, 2),
	signalling("terminate the front", syscall.SIGTERM, 0),
	signalling("freeze the front", syscall.SIGSTOP, 0),
	signalling("freeze the keeper", syscall.SIGSTOP, 1),
	signalling("freeze both", syscall.SIGSTOP, 0, 1),
	{"release by force", func(s *scene) string {
		_, target := s.victim(s.random)
		forced := trouble{name: "release by force", key: target.key, from: now()}
		defer func() {
			forced.to = now()
			s.health.add(forced)
		}()
		command(s.t, s.flags, "release", "--force", "--key", target.key)
		return target.key
	}},
}

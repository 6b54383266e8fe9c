//go:build interop

package interop

import (
	"slices"
	"strings"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// wrapper runs holdingJob under another library's string lock.
type wrapper struct {
	t                     *testing.T
	program, address, key string
}

func (w wrapper) start(mode string, job ...string) *process {
	w.t.Helper()
	return start(w.t, slices.Concat([]string{w.program, w.address, w.key, mode}, job)...)
}

func (w wrapper) isRefused() {
	w.t.Helper()
	attempt := w.start("try", "true")
	attempt.exits(exitHeld)
	// redsync-lock has that exit code for every error.
	if !strings.Contains(attempt.Stderr(), "lock already taken") {
		attempt.fail("did not take the key for a held lock")
	}
}

func eachStringPeer(t *testing.T, test func(t *testing.T, node *rig.Node, ours lock, theirs wrapper, layout []string)) {
	for _, library := range []string{"redsync", "redis-py"} {
		for _, layout := range []string{"hash", "string"} {
			t.Run(library+"/"+layout, func(t *testing.T) {
				node := rig.StartNode(t)
				theirs := wrapper{t, library + "-lock", node.Address(), "job"}
				test(t, node, lockAt(t, theirs.key, node.Address()), theirs, []string{"--layout", layout})
			})
		}
	}
}

func TestWeExcludeStringLocks(t *testing.T) {
	eachStringPeer(t, func(t *testing.T, node *rig.Node, ours lock, theirs wrapper, layout []string) {
		job := ours.hold(layout...)
		if kind := node.Run("type", ours.key); kind != layout[1] {
			t.Fatalf("the key is a %s, want a %s", kind, layout[1])
		}
		theirs.isRefused()

		attempts := calls(rig.Nodes{node}, "set")
		waiter := theirs.start("wait", holdingJob...)
		rig.Eventually(t, "the peer polls", func() bool { return calls(rig.Nodes{node}, "set") >= attempts+2 })
		job.finish()
		waiter.expect(granted)
		waiter.finish()
	})
}

func TestStringLocksExcludeUs(t *testing.T) {
	eachStringPeer(t, func(_ *testing.T, _ *rig.Node, ours lock, theirs wrapper, layout []string) {
		holder := theirs.start("try", holdingJob...)
		holder.expect(granted)
		ours.isRefused(layout...)
		ours.showsForeignHolder(1)

		job := ours.enqueue(layout...)
		holder.finish()
		job.expect(granted)
		job.finish()
	})
}

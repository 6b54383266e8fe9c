package lockops_test

import (
	"os"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
	"github.com/redlockctl/redlockctl/lockops"
)

// amnesiacs are the stores, each with a way to make it forget the key "k".
var amnesiacs = map[string]func(*testing.T) (lockops.Config, func()){
	"directory removed": func(t *testing.T) (lockops.Config, func()) {
		dir := t.TempDir() + "/store"
		// A waiter may write meanwhile, which would keep RemoveAll from finishing.
		return lockops.Config{Dir: dir}, func() { rig.Must(t, os.Rename(dir, dir+".gone")) }
	},
	"flushed":        onNodes(1, func(n *rig.Node) { n.Run("flushall") }),
	"deleted":        onNodes(1, func(n *rig.Node) { n.Run("del", "k") }),
	"restarted":      onNodes(1, (*rig.Node).Restart),
	"quorum flushed": onNodes(3, func(n *rig.Node) { n.Run("flushall") }),
	"cluster flushed": func(t *testing.T) (lockops.Config, func()) {
		cluster := rig.StartCluster(t, false, "cluster-node-timeout 60000")
		return on(cluster.URL()), func() { cluster.MasterOf("k").Run("flushall") }
	},
}

func onNodes(count int, wipe func(*rig.Node)) func(*testing.T) (lockops.Config, func()) {
	return func(t *testing.T) (lockops.Config, func()) {
		nodes := rig.StartNodes(t, count)
		return on(nodes.Links()...), func() {
			// A holder copies its lock to a node that lacks it, so it must not see one without the others.
			for _, n := range nodes {
				n.Link.Stall()
			}
			for _, n := range nodes {
				wipe(n)
			}
			for _, n := range nodes {
				n.Link.Heal()
			}
		}
	}
}

func onEachAmnesiac(t *testing.T, test func(t *testing.T, c client, forget func())) {
	t.Parallel()
	for name, start := range amnesiacs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config, forget := start(t)
			test(t, openAsIs(t, config), forget)
		})
	}
}

func TestAWaiterStartsOnlyOnceTheJobsThatTheStoreForgotAreGone(t *testing.T) {
	onEachAmnesiac(t, func(t *testing.T, c client, forget func()) {
		readers := []*lockops.Lease{c.take(lockops.Request{Shared: true}), c.take(lockops.Request{Shared: true})}
		c.awaitCount(2)
		waiter := c.queue(job)
		forget()
		for _, reader := range readers {
			// No renewal is due for minutes, so it has been told.
			awaitEnd(t, reader, lockops.ErrLost)
			waiter.awaitReason("the store has forgotten")
			c.refuse(job, lockops.ErrHeld)
			_ = reader.Release(t.Context())
		}
		waiter.granted()
	})
}

func TestAForgottenJobThatNeverReportsIsAwaitedForItsLease(t *testing.T) {
	onEachAmnesiac(t, func(t *testing.T, c client, forget func()) {
		lost := c.take(lockops.Request{TTL: 3 * short})
		waiter := c.queue(job)
		forget()
		lost.Abandon()
		waiter.granted()
		rig.Equal(t, "what is left of the forgotten lease", lost.ValidFor(), 0)
	})
}

func TestBreakEndsTheWaitForAForgottenJob(t *testing.T) {
	onEachAmnesiac(t, func(t *testing.T, c client, forget func()) {
		c.take(job).Abandon()
		waiter := c.queue(job)
		forget()
		waiter.awaitReason("the store has forgotten")
		rig.Eventually(t, "the waiter starts", func() bool {
			rig.Must(t, c.Break(t.Context(), "k"))
			return waiter.isDone()
		})
		waiter.granted()
	})
}

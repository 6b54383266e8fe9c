package lockops_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
	"github.com/redlockctl/redlockctl/lockops"
)

var queueing = map[string]func(*testing.T, client){
	"waiters are served in order of arrival": func(t *testing.T, c client) {
		lease := c.take(job)
		var waiters []*pending
		for i := range 5 {
			waiters = append(waiters, c.queue(lockops.Request{PID: i + 1}))
		}
		for i, waiter := range c.status().Waiters {
			rig.Equal(t, "place", waiter.Process.PID, i+1)
		}
		for _, waiter := range waiters {
			c.release(lease)
			lease = waiter.granted()
		}
	},
	"nobody jumps the queue": func(t *testing.T, c client) {
		lease := c.take(job)
		waiter := c.queue(job)
		c.release(lease)
		c.refuse(job, lockops.ErrHeld)
		waiter.granted()
	},
	"a waiter keeps its place for many of its leases": func(t *testing.T, c client) {
		lease := c.take(lockops.Request{TTL: 2 * short})
		first := c.queue(lockops.Request{TTL: 2 * short})
		awaitRenewals(t, lease, 5)
		c.queue(job)
		c.release(lease)
		first.granted()
	},
	"a waiter that leaves lets the next move up": func(t *testing.T, c client) {
		lease := c.take(job)
		first, second := c.queue(job), c.queue(job)
		first.cancel()
		first.failed(context.Canceled)
		rig.Eventually(t, "one waiter is left", func() bool { return len(c.status().Waiters) == 1 })
		c.release(lease)
		second.granted()
	},
	"a wait ends": func(t *testing.T, c client) {
		c.take(job)
		c.refuse(lockops.Request{Wait: short / 4}, lockops.ErrHeld)
		rig.Eventually(t, "no waiter is left", func() bool { return len(c.status().Waiters) == 0 })
	},
	"an expiry wakes a waiter": func(t *testing.T, c client) {
		expiring := c.take(lockops.Request{Kind: lockops.Fixed, TTL: short})
		c.take(lockops.Request{Wait: rig.Patience})
		rig.Equal(t, "time left of the first lease", expiring.ValidFor(), 0)
	},
	"of simultaneous callers exactly one wins": func(t *testing.T, c client) {
		for range 5 {
			var callers []*pending
			for range 6 {
				callers = append(callers, c.begin(job))
			}
			var winners []*lockops.Lease
			for _, caller := range callers {
				<-caller.done
				if caller.err == nil {
					winners = append(winners, caller.lease)
				} else {
					wantError(t, caller.err, lockops.ErrHeld)
				}
			}
			rig.Equal(t, "winners", len(winners), 1)
			c.release(winners[0])
		}
	},
	"several keys are all or none": func(t *testing.T, c client) {
		c.take(lockops.Request{Keys: []string{"z"}})
		c.refuse(lockops.Request{Keys: []string{"z", "k"}}, lockops.ErrHeld)
		c.awaitCount(0)
		grants := c.take(lockops.Request{Keys: []string{"m", "k", "m"}}).Grants()
		if len(grants) != 3 || grants[0] != grants[2] || grants[0].Key != "m" || grants[1].Key != "k" {
			t.Fatalf("the grants are %v", grants)
		}
	},
	"a key that is held while another is awaited is on a short lease": func(t *testing.T, c client) {
		blocker := c.take(lockops.Request{Keys: []string{"z"}})
		waiter := c.queue(lockops.Request{Kind: lockops.Fixed, Keys: []string{"k", "z"}})
		rig.Equal(t, "the lease is short", c.leaseLeft() <= lockops.DefaultTTL, true)
		c.release(blocker)
		rig.Equal(t, "the full lease is valid", waiter.granted().ValidFor() > long/2, true)
		rig.Eventually(t, "the store has the full lease", func() bool { return c.leaseLeft() > long/2 })
	},
	"nobody is skipped for a caller that fails on its second key": func(t *testing.T, c client) {
		c.take(lockops.Request{Keys: []string{"z"}})
		for range 10 {
			doomed := c.begin(lockops.Request{Keys: []string{"k", "z"}})
			lease := c.take(job)
			doomed.failed(lockops.ErrHeld)
			c.release(lease)
		}
	},
	"opposite orders do not deadlock": func(t *testing.T, c client) {
		var inside atomic.Int32
		var callers sync.WaitGroup
		for _, keys := range [][]string{{"a", "b", "c"}, {"c", "b", "a"}, {"b", "a"}} {
			callers.Go(func() {
				for range 10 {
					lease, err := c.try(t.Context(), lockops.Request{Keys: keys, Wait: rig.Patience})
					if err != nil {
						t.Error(err)
						return
					}
					if inside.Add(1) != 1 {
						t.Error("two callers are inside")
					}
					inside.Add(-1)
					_ = lease.Release(t.Context())
				}
			})
		}
		callers.Wait()
	},
	"losing one key ends the lease": func(t *testing.T, c client) {
		lease := c.take(lockops.Request{Keys: []string{"k", "other"}})
		rig.Must(t, c.Break(t.Context(), "other"))
		awaitEnd(t, lease, lockops.ErrLost)
		_ = lease.Release(t.Context())
		c.awaitCount(0)
	},
	"the newest replacement wins": func(t *testing.T, c client) {
		old := c.take(job)
		earlier := c.queue(lockops.Request{Replace: true})
		awaitEnd(t, old, lockops.ErrRevoked)
		rig.Contains(t, old.Err().Error(), "replacement", "pid")
		newest := c.queue(lockops.Request{Replace: true})
		earlier.failed(lockops.ErrRevoked)
		rig.Equal(t, "granted before the old job ended", newest.isDone(), false)
		c.release(old)
		rig.Must(t, newest.granted().Err())
	},
	"a replacement only waits for an idle holder": func(t *testing.T, c client) {
		idle := c.take(fixed)
		waiter := c.queue(lockops.Request{Replace: true})
		rig.Must(t, c.Release(t.Context(), "k", idle.Owner()))
		waiter.granted()
	},
}

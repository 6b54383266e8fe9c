//go:build interop

package interop

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

const rounds = 15

var channels = []struct{ name, key, channel string }{
	{"bare key", "job", "redisson_lock__channel:{job}"},
	{"hash tag", "app:{tag}:job", "redisson_lock__channel:app:{tag}:job"},
}

func subscribers(t *testing.T, nodes rig.Nodes, channel string) (plain, shard int64) {
	for _, n := range nodes {
		plain += n.Client.PubSubNumSub(t.Context(), channel).Val()[channel]
		shard += n.Client.PubSubShardNumSub(t.Context(), channel).Val()[channel]
	}
	return plain, shard
}

func awaitSubscribers(t *testing.T, nodes rig.Nodes, channel string, plain, shard int64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%s has %d plain and %d shard subscribers", channel, plain, shard), func() bool {
		gotPlain, gotShard := subscribers(t, nodes, channel)
		return gotPlain == plain && gotShard == shard
	})
}

// calls counts how often the nodes have run a command, inside scripts too.
func calls(nodes rig.Nodes, command string) (total int) {
	for _, n := range nodes {
		var count int
		// A command that never ran has no line.
		_, _ = fmt.Sscanf(n.Field("commandstats", "cmdstat_"+command), "calls=%d", &count)
		total += count
	}
	return total
}

// measureWakes prints the latencies and asserts nothing of them, since machines differ.
func measureWakes(t *testing.T, round func(ours lock, theirs javaLock, s site, channel string) time.Duration) {
	eachSite(t, func(t *testing.T, s site) {
		for _, c := range channels {
			passed := t.Run(c.name, func(t *testing.T) {
				ours, theirs := s.locks(t, c.key)
				var times []time.Duration
				for range rounds {
					awaitSubscribers(t, s.nodes, c.channel, 0, 0)
					times = append(times, round(ours, theirs, s, c.channel).Round(10*time.Microsecond))
				}
				slices.Sort(times)
				t.Logf("%s: median %v, longest %v of %d", t.Name(), times[rounds/2], times[rounds-1], rounds)
			})
			if !passed {
				// The peer's only thread may still be waiting.
				return
			}
		}
	})
}

// Redisson sleeps until a message comes or the lease ends, which here is an hour away.
func TestOurReleaseWakesRedisson(t *testing.T) {
	measureWakes(t, func(ours lock, theirs javaLock, s site, channel string) time.Duration {
		t := ours.t
		owner := ours.start("acquire", "--ttl", longLease).exits(0)
		refusals := calls(s.nodes, "pttl")
		theirs.begin("lock")
		// It tries, subscribes and tries again. An earlier release would need no message.
		rig.Eventually(t, "Redisson has subscribed and been refused twice", func() bool {
			plain, shard := subscribers(t, s.nodes, channel)
			return plain+shard == 1 && calls(s.nodes, "pttl") >= refusals+2
		})
		if waiters := ours.inspect().Waiters; len(waiters) > 0 {
			t.Errorf("inspect shows the waiters %v, though Redisson does not join the queue", waiters)
		}
		began := time.Now()
		release := ours.start("release", "--owner", owner)
		theirs.peer.expect("done")
		took := time.Since(began)
		release.exits(0)
		theirs.returns("unlock", "done")
		return took
	})
}

// redlockctl also polls, so only the latency tells a message from a timer.
func TestRedissonsReleaseWakesUs(t *testing.T) {
	measureWakes(t, func(ours lock, theirs javaLock, s site, channel string) time.Duration {
		t := ours.t
		theirs.returns("lock", "done")
		job := ours.enqueue()
		var shard int64
		if s.cluster {
			shard = 1
		}
		awaitSubscribers(t, s.nodes, channel, 1, shard)
		// Subscribing sets off attempts of its own. Unlocking just after a later one
		// leaves the poll most of its 100 ms away.
		attempts := calls(s.nodes, "evalsha")
		rig.Eventually(t, "redlockctl polls", func() bool { return calls(s.nodes, "evalsha") >= attempts+3 })
		began := time.Now()
		theirs.begin("unlock")
		job.expect(granted)
		took := time.Since(began)
		theirs.peer.expect("done")
		job.finish()
		return took
	})
}

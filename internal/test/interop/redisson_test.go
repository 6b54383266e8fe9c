//go:build interop

package interop

import (
	"strings"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

var modes = map[string][]string{"exclusive": nil, "shared": {"--shared"}, "slots": {"--slots", "2"}}

// excludeEachOther also shows that each refusal ends with the hold that caused it.
func excludeEachOther(ours lock, theirs javaLock, flags ...string) {
	ours.t.Helper()
	job := ours.hold(flags...)
	theirs.returns("tryLock", "false")
	job.finish()
	theirs.returns("tryLock", "true")
	ours.isRefused(flags...)
	theirs.returns("unlock", "done")
	ours.hold(flags...).finish()
}

func TestRLockExclusion(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		for name, flags := range modes {
			t.Run(name, func(t *testing.T) {
				for _, key := range []string{name, "app:{tag}:" + name} {
					ours, theirs := s.locks(t, key)
					excludeEachOther(ours, theirs, flags...)
				}
			})
		}
		for _, name := range []string{"shared", "slots"} {
			t.Run(name+" until the last holder leaves", func(t *testing.T) {
				ours, theirs := s.locks(t, "two-"+name)
				for _, job := range []*process{ours.hold(modes[name]...), ours.hold(modes[name]...)} {
					theirs.returns("isLocked", "true")
					theirs.returns("tryLock", "false")
					job.finish()
				}
				theirs.returns("isLocked", "false")
			})
		}
		t.Run("re-entry", func(t *testing.T) {
			ours, theirs := s.locks(t, "twice")
			theirs.returns("lock", "done")
			theirs.returns("lock", "done")
			ours.showsForeignHolder(2)
			theirs.returns("unlock", "done")
			ours.showsForeignHolder(1)
			ours.isRefused()
		})
	})
}

func TestRLockForcedRelease(t *testing.T) {
	eachRedisson(t, func(t *testing.T, b build) {
		s := b.oneNode(t)
		t.Run("by redlockctl", func(t *testing.T) {
			ours, theirs := s.locks(t, "theirs")
			theirs.returns("lock", "done")
			ours.start("release", "--force").exits(0)
			job := ours.hold()
			theirs.returns("isHeldByCurrentThread", "false")
			theirs.throws("unlock", "IllegalMonitorStateException")
			ours.isRefused()
			job.finish()
		})
		t.Run("by Redisson", func(t *testing.T) {
			ours, theirs := s.locks(t, "ours")
			// A short lease, because it may be the next renewal that finds out.
			job := ours.hold("--ttl", "6s")
			theirs.returns("forceUnlock", "true")
			job.exits(exitLost)
		})
	})
}

func TestMultiLock(t *testing.T) {
	eachRedisson(t, func(t *testing.T, b build) {
		nodes := rig.StartNodes(t, 3)
		peer := b.start(t, "nodes", nodes)
		locks := func(t *testing.T, key string) (lock, javaLock) {
			ours := lockAt(t, key, nodes.Links()...)
			ours.store = append(ours.store, "--quorum", "all")
			return ours, peer.lock(t, "multi", key)
		}
		t.Run("exclusion", func(t *testing.T) { excludeEachOther(locks(t, "exclusion")) })
		t.Run("one node held by Redisson", func(t *testing.T) {
			ours, _ := locks(t, "their-part")
			peer.lock(t, "plain", ours.key).returns("lock", "done")
			ours.isRefused()
			if count := nodes.Holding(ours.key); count != 1 {
				t.Errorf("%d nodes have the key after the refusal, want only Redisson's", count)
			}
		})
		t.Run("one node held by redlockctl", func(t *testing.T) {
			_, theirs := locks(t, "our-part")
			job := lockAt(t, theirs.key, nodes[2].Address()).hold()
			theirs.returns("tryLock", "false")
			job.finish()
			theirs.returns("tryLock", "true")
		})
		t.Run("redlockctl waits", func(t *testing.T) {
			ours, theirs := locks(t, "we-wait")
			theirs.returns("lock", "done")
			job := ours.enqueue()
			theirs.returns("unlock", "done")
			job.expect(granted)
			theirs.returns("tryLock", "false")
			job.finish()
		})
		t.Run("Redisson waits", func(t *testing.T) {
			ours, theirs := locks(t, "they-wait")
			job := ours.hold()
			theirs.begin("lock")
			awaitSubscribers(t, nodes, "redisson_lock__channel:{they-wait}", 1, 0)
			job.finish()
			theirs.peer.expect("done")
			ours.isRefused()
		})
	})
}

// TestOtherRedissonLocks keeps the table in docs/interop.md true, its warnings included.
func TestOtherRedissonLocks(t *testing.T) {
	eachRedisson(t, func(t *testing.T, b build) {
		s := b.oneNode(t)
		for _, kind := range []string{"fair", "spin", "fenced"} {
			t.Run(kind, func(t *testing.T) {
				theirs := s.peer.lock(t, kind, kind)
				if strings.Contains(theirs.call("isLocked"), "NoSuchMethodException") {
					t.Skipf("this Redisson has no %s lock", kind)
				}
				excludeEachOther(lockAt(t, kind, s.url), theirs)
			})
		}
		for _, kind := range []string{"read", "write"} {
			t.Run(kind+" lock ignores our hold", func(t *testing.T) {
				lockAt(t, kind, s.url).hold()
				s.peer.lock(t, kind, kind).returns("tryLock", "true")
			})
			t.Run(kind+" lock is not a lock to us", func(t *testing.T) {
				key := "their-" + kind
				s.peer.lock(t, kind, key).returns("tryLock", "true")
				lockAt(t, key, s.url).start("run", "true").exits(exitNotALock)
			})
		}
		t.Run("RLock fails on the string layout", func(t *testing.T) {
			ours, theirs := s.locks(t, "string")
			job := ours.hold("--layout", "string")
			theirs.throws("tryLock", "WRONGTYPE")
			job.finish()
		})
	})
}

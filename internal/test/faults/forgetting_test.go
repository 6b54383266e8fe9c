//go:build linux

package faults

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// forgetUnderAWaiter wipes a lock while its job runs and another waits. It has a key of its
// own, since a caller that has never seen the job would be let in beside it.
var forgetUnderAWaiter = fault{"forget a lock under a waiter", func(s *scene) string {
	key := fmt.Sprint("forgotten-", now())
	s.awaitHealth()
	var both sync.WaitGroup
	defer both.Wait()
	start := func(c call) (hasEnded func() bool) {
		ctx, end := context.WithCancel(context.Background())
		both.Go(func() {
			defer end()
			s.run(redlockctl(s.flags), c)
		})
		return func() bool { return ctx.Err() != nil }
	}
	jobHasEnded := start(call{key: key, waits: true, hit: true, duration: 2 * ttl})
	rig.Eventually(s.t, "a job starts", func() (started bool) {
		s.locked(func() { started = s.started[key] != 0 })
		return started || jobHasEnded()
	})
	waiterHasEnded := start(call{key: key, waits: true, duration: 50 * time.Millisecond})
	// The waiter has heard one refusal by the time that it has been seen in the queue twice.
	for range 2 {
		time.Sleep(ttl / 6)
		rig.Eventually(s.t, "a caller waits", func() bool {
			status, _ := command(s.t, s.flags, "inspect", "--key", key, "--json")
			return strings.Contains(string(status), `"waiters":[{`) || waiterHasEnded()
		})
	}
	if !jobHasEnded() {
		s.wipe(key)
	}
	return "quick"
}}

// wipe does to one key what FLUSHALL, or removing the built-in store, does to all.
func (s *scene) wipe(key string) {
	for _, node := range s.nodes {
		// A replica refuses, and follows its master.
		if stored := node.Client.Keys(context.Background(), key+"*").Val(); len(stored) > 0 {
			_ = node.Client.Del(context.Background(), stored...)
		}
	}
	if len(s.nodes) == 0 {
		digest := sha256.Sum256([]byte(key))
		files, _ := filepath.Glob(fmt.Sprintf("%s/%x.*", s.flags[1], digest[:16]))
		for _, file := range files {
			_ = os.Remove(file)
		}
	}
}

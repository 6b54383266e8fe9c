package lockops

import (
	"context"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// Revoke frees a lock whoever holds it. A [Job] is asked to stop, and Revoke
// returns once it has released the lock or its lease has ended. Other holders
// are removed at once. Those who take the lock meanwhile are left alone.
func (l *Locker) Revoke(ctx context.Context, key string) error {
	return l.force(ctx, key, store.EvictIdle)
}

// Break removes every holder at once. A [Job] is told, but may still be running
// when the next one starts.
func (l *Locker) Break(ctx context.Context, key string) error {
	return l.force(ctx, key, store.EvictAll)
}

func (l *Locker) force(ctx context.Context, key string, severity store.Severity) error {
	if err := l.checkKey(key); err != nil {
		return err
	}
	key = l.config.Prefix + key
	before, err := l.revoke(ctx, store.Revocation{Key: key, Severity: severity, By: "a forced release by " + self().String()})
	if err != nil {
		return err
	}
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, store.QuickPoll.Duration()) {
		now, err := l.store.Inspect(ctx, key)
		if err != nil || !sharesJob(before, now) {
			return err
		}
		if !clock.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

// revoke acts on the present holders, and returns the state in which it found them.
func (l *Locker) revoke(ctx context.Context, revocation store.Revocation) (store.State, error) {
	state, err := l.store.Inspect(ctx, revocation.Key)
	for _, node := range state.Nodes {
		revocation.Owners = append(revocation.Owners, node.Owners...)
	}
	if err != nil || len(revocation.Owners) == 0 {
		return state, err
	}
	l.config.Trace("revoking %q from %d holders", revocation.Key, len(state.Holders))
	return state, l.store.Revoke(ctx, revocation)
}

func sharesJob(before, now store.State) bool {
	for _, earlier := range before.Holders {
		for _, job := range earlier.Jobs() {
			for _, holder := range now.Holders {
				if holder.Hold(job.ID) != nil {
					return true
				}
			}
		}
	}
	return false
}

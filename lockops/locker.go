package lockops

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"

	"os"
	"os/user"
	"strconv"
	"sync"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// Locker works on the locks of one store. It is safe for concurrent use.
type Locker struct {
	store  store.Store
	config Config
}

// Open checks the configuration. It connects on first use.
func Open(config Config) (*Locker, error) {
	config = config.withDefaults()
	opened, err := config.openStore()
	if err != nil {
		return nil, err
	}
	return &Locker{store: opened, config: config}, nil
}

// String names the store for people. It holds no secret.
func (l *Locker) String() string { return l.store.Address() }

// Close ends the connections. Release every lease first.
func (l *Locker) Close() { l.store.Close() }

// Renew makes owner's lease last for at least ttl from now, or with 0, for as
// long as it was first granted. It never retakes a lease that has ended.
func (l *Locker) Renew(ctx context.Context, key, owner string, ttl time.Duration) error {
	if err := cmp.Or(l.checkKey(key), checkOwner(owner), checkTTL(ttl)); err != nil {
		return err
	}
	l.config.Trace("renewing %q on %s", l.config.Prefix+key, l.store.Address())
	_, err := l.store.Renew(ctx, store.Renewal{Key: l.config.Prefix + key, Owner: owner, TTL: store.ToMillis(ttl)})
	return err
}

// Release drops one hold of owner; the last one frees the lock. It leaves the
// hold of a [Job] alone, since that job may still be running.
func (l *Locker) Release(ctx context.Context, key, owner string) error {
	if err := cmp.Or(l.checkKey(key), checkOwner(owner)); err != nil {
		return err
	}
	l.config.Trace("releasing %q on %s", l.config.Prefix+key, l.store.Address())
	return l.store.Release(ctx, store.Release{Key: l.config.Prefix + key, ID: newID(), Owner: owner})
}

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

func newID() string {
	var id [16]byte
	_, _ = rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// self describes this process.
var self = sync.OnceValue(func() store.Identity {
	identity := store.Identity{PID: os.Getpid(), User: strconv.Itoa(os.Getuid())}
	identity.Host, _ = os.Hostname()
	if current, err := user.Current(); err == nil {
		identity.User = current.Username
	}
	return identity
})

// Package redisstore keeps locks in one Redis: a node, a master found through
// Sentinel, or a Cluster. Each operation is one Lua script.
package redisstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"github.com/redlockctl/redlockctl/lockops/internal/lightjson"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// Options are the settings that a URL does not carry.
type Options struct {
	// Username and Password apply where the URL has none.
	Username, Password string
	SentinelPassword   string
	TLS                *tls.Config
	// Timeout bounds connecting, and each request.
	Timeout time.Duration
	// Replicas must confirm each grant and renewal. 0 is best effort on
	// Sentinel and Cluster, and below 0 none is waited for.
	Replicas  int
	MinUptime time.Duration
	Trace     func(format string, args ...any)
}

// Store implements store.Store.
type Store struct {
	target    Target
	options   Options
	nodes     *pool
	sentinels *sentinels
	stop      context.CancelFunc

	mu      sync.Mutex
	known   []string
	homes   map[string]string
	watches map[*conn]string
}

// New returns a store. It connects on first use.
func New(target Target, options Options) *Store {
	d := dialer{
		username: cmp.Or(target.Username, options.Username),
		password: cmp.Or(target.Password, options.Password),
		db:       target.DB,
	}
	if d.password == "" && target.Username != "" {
		// redis://secret@host, as redis-cli reads it.
		d.username, d.password = options.Username, target.Username
	}
	if target.TLS {
		d.tls = cmp.Or(options.TLS, &tls.Config{MinVersion: tls.VersionTLS12})
	}
	background, stop := context.WithCancel(context.Background())
	s := &Store{
		target: target, options: options, nodes: newPool(d, options.Timeout), stop: stop,
		known: slices.Clone(target.Addresses), homes: map[string]string{}, watches: map[*conn]string{},
	}
	if target.Topology == Sentinel {
		s.sentinels = &sentinels{
			addresses: target.Addresses, name: target.Master, background: background, views: map[string]masterView{},
			pool: newPool(dialer{password: options.SentinelPassword, tls: d.tls, toSentinel: true}, options.Timeout),
		}
	}
	return s
}

// Address implements store.Store.
func (s *Store) Address() string { return s.target.String() }

// Close implements store.Store.
func (s *Store) Close() {
	s.stop()
	s.nodes.close()
	if s.sentinels != nil {
		s.sentinels.pool.close()
	}
}

// call runs a script. after, if any, goes on talking on the same connection.
func (s *Store) call(ctx context.Context, sc *script, key string, request any,
	after func(context.Context, *conn, reply) error, extra ...any,
) (r reply, err error) {
	encoded := lightjson.Marshal(request)
	err = s.exchange(ctx, key, func(ctx context.Context, c *conn, asking bool) (err error) {
		if r, err = sc.run(ctx, c, asking, key, encoded, extra...); err != nil || r.Status != "ok" || after == nil {
			return err
		}
		return after(ctx, c, r)
	})
	if err != nil {
		return reply{}, err
	}
	return r, s.statusError(key, r)
}

func (s *Store) statusError(key string, r reply) error {
	switch r.Status {
	case "not-a-lock":
		content := "a " + r.Detail
		if r.Detail == "hash" {
			content = "a hash whose values are not counts (as Redisson's read-write lock is)"
		}
		return store.Errorf(store.ErrNotLock, "%q holds %s, not a lock, and was left alone", key, content).
			WithHint("choose another key, or set --prefix")
	case "not-held":
		return store.NotHeld(key)
	case "held-by-job":
		return store.HeldByJob(key)
	case "nothing-to-join":
		return store.NothingToJoin(key)
	case "superseded":
		return store.Superseded(key, *cmp.Or(r.By, &store.Identity{}))
	case "listed-twice":
		return store.Errorf(store.ErrListedTwice, "%s is the same server as another node in the list", s.Address()).
			WithHint("the nodes of a quorum must be independent; 'redlockctl doctor' names the pair")
	case "too-young":
		return store.Errorf(store.ErrUnavailable, "Redis at %s has been up for %ss, less than the minimum uptime of %s",
			s.Address(), r.Detail, s.options.MinUptime).WithHint("it may have forgotten live locks; --wait outlasts this")
	case "uptime-unknown":
		return store.Errorf(store.ErrConfig, "the uptime of Redis at %s cannot be read", s.Address()).
			WithHint("--min-uptime needs the INFO command: add +info to the ACL user")
	}
	return nil
}

// Acquire implements store.Store.
func (s *Store) Acquire(ctx context.Context, claim store.Claim) (store.Verdict, error) {
	var verdict store.Verdict
	var unconfirmed error
	r, err := s.call(ctx, acquireScript, claim.Key, claim, func(ctx context.Context, c *conn, r reply) (err error) {
		verdict, unconfirmed = store.Verdict{}, nil
		if err := r.decodeHead(&verdict); err != nil || !verdict.Granted || claim.Phase == store.Vote {
			return err
		}
		unconfirmed, err = s.awaitReplicas(ctx, c, claim.TTL, !r.Unreplicated)
		return err
	}, int64(store.ToMillis(s.options.MinUptime)), s.sentinels != nil)
	if len(r.holders) > 0 {
		verdict.Holder = &r.holders[0]
	}
	switch {
	case err != nil:
		return store.Verdict{}, err
	case r.Status == "mode-conflict":
		return store.Verdict{}, store.ModeConflict(&claim, verdict.Holder)
	case unconfirmed != nil:
		// If this fails too, the caller's own release or the lease's end does it.
		_ = s.Release(ctx, store.Release{Key: claim.Key, ID: claim.ID, Attempt: claim.Attempt})
		return store.Verdict{}, unconfirmed
	}
	return verdict, nil
}

// Renew implements store.Store.
func (s *Store) Renew(ctx context.Context, renewal store.Renewal) (store.Renewed, error) {
	var unconfirmed error
	r, err := s.call(ctx, renewScript, renewal.Key, renewal, func(ctx context.Context, c *conn, _ reply) (err error) {
		unconfirmed, err = s.awaitReplicas(ctx, c, cmp.Or(renewal.TTL, store.DefaultTTL), false)
		return err
	})
	if err = cmp.Or(err, unconfirmed); err != nil {
		return store.Renewed{}, err
	}
	return store.Renewed{Now: r.Now, Holder: r.holders[0]}, nil
}

// Release implements store.Store.
func (s *Store) Release(ctx context.Context, release store.Release) error {
	_, err := s.call(ctx, releaseScript, release.Key, release, nil)
	return err
}

// Revoke implements store.Store.
func (s *Store) Revoke(ctx context.Context, revocation store.Revocation) error {
	owners := make([]any, len(revocation.Owners))
	for i, owner := range revocation.Owners {
		owners[i] = owner
	}
	_, err := s.call(ctx, revokeScript, revocation.Key, revocation, nil, owners...)
	return err
}

// Inspect implements store.Store.
func (s *Store) Inspect(ctx context.Context, key string) (store.State, error) {
	r, err := s.call(ctx, inspectScript, key, struct{}{}, nil)
	if err != nil {
		return store.State{}, err
	}
	return s.stateOf(key, r)
}

func (s *Store) stateOf(key string, r reply) (store.State, error) {
	state := store.State{Key: key, Holders: r.holders}
	err := r.decodeHead(&state)
	return state.WithNode(s.Address()), err
}

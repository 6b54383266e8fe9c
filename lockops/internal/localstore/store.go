// Package localstore keeps locks in files, for the processes of one host. Its
// rules are those of redisstore's Lua scripts, file for file.
package localstore

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// sweepOdds is how many new keys it takes, on average, to clear out old ones.
const sweepOdds = 256

// Store implements store.Store.
type Store struct {
	dir     string
	timeout time.Duration
	now     func() moment
}

// New returns the store in dir, which is created by the first grant. timeout
// bounds the wait for another process's turn at a key.
func New(dir string, timeout time.Duration) *Store {
	return &Store{dir: dir, timeout: timeout, now: readClocks}
}

// Address implements store.Store.
func (s *Store) Address() string { return s.dir }

// Close implements store.Store.
func (s *Store) Close() {}

// access says what a transaction may do to a key's files.
type access int

const (
	read access = iota
	update
	create
)

// transact runs operate on a key while no other process can. Messages go out
// only once the change is stored.
func (s *Store) transact(ctx context.Context, key string, mode access, operate func(*lock) error) error {
	return s.transactFile(ctx, fileName(key), mode, func(l *lock) error {
		l.Key = []byte(key)
		return operate(l)
	})
}

func (s *Store) transactFile(ctx context.Context, name string, mode access, operate func(*lock) error) error {
	file, err := s.open(ctx, name, mode)
	if err != nil {
		return s.explain(ctx, err)
	}
	defer file.close()
	stored, err := file.load(s.now())
	if err != nil {
		return s.explain(ctx, err)
	}
	l := newLock(stored, s.now(), mailboxes(filepath.Join(s.dir, name)))
	refusal := operate(l)
	if mode == read {
		return refusal
	}
	if err := file.save(l.record); err != nil {
		return s.explain(ctx, err)
	}
	file.unlock()
	l.deliver()
	if l.durable {
		if err := file.sync(); err != nil {
			return s.explain(ctx, err)
		}
	}
	if file.isNew && rand.N(sweepOdds) == 0 {
		s.sweep(ctx)
	}
	return refusal
}

func (s *Store) explain(ctx context.Context, err error) error {
	var explained *store.Error
	switch {
	case errors.As(err, &explained):
		return err
	case errors.Is(ctx.Err(), context.Canceled):
		return ctx.Err()
	case errors.Is(err, fs.ErrPermission) || isUnusablePath(err):
		return store.Errorf(store.ErrConfig, "the built-in store cannot be used: %v", err).
			WithHint("name a directory that this user can write to with --dir")
	}
	return store.Errorf(store.ErrUnavailable, "the built-in store failed: %v", err)
}

// Acquire implements store.Store.
func (s *Store) Acquire(ctx context.Context, claim store.Claim) (verdict store.Verdict, err error) {
	err = s.transact(ctx, claim.Key, create, func(l *lock) (err error) {
		verdict, err = newAttempt(l, &claim).decide()
		return err
	})
	return verdict, err
}

// Renew implements store.Store.
func (s *Store) Renew(ctx context.Context, renewal store.Renewal) (renewed store.Renewed, err error) {
	err = s.transact(ctx, renewal.Key, update, func(l *lock) (err error) {
		renewed, err = l.renew(renewal)
		return err
	})
	return renewed, err
}

// Release implements store.Store.
func (s *Store) Release(ctx context.Context, release store.Release) error {
	return s.transact(ctx, release.Key, update, func(l *lock) error { return l.release(release) })
}

// Revoke implements store.Store.
func (s *Store) Revoke(ctx context.Context, revocation store.Revocation) error {
	return s.transact(ctx, revocation.Key, update, func(l *lock) error {
		l.revoke(revocation)
		return nil
	})
}

// Inspect implements store.Store.
func (s *Store) Inspect(ctx context.Context, key string) (state store.State, err error) {
	err = s.transact(ctx, key, read, func(l *lock) error {
		state = l.state().WithNode(s.dir)
		return nil
	})
	return state, err
}

// List implements store.Store.
func (s *Store) List(ctx context.Context, prefix string) (states []store.State, err error) {
	names, err := s.names(func(fs.DirEntry) bool { return true })
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	for _, name := range names {
		err := s.transactFile(ctx, name, read, func(l *lock) error {
			if len(l.Holders) > 0 && strings.HasPrefix(string(l.Key), prefix) {
				states = append(states, l.state().WithNode(s.dir))
			}
			return nil
		})
		if err != nil && !errors.Is(err, store.ErrNotLock) {
			return nil, err
		}
	}
	return states, nil
}

// sweep removes the files of keys in which everything has expired.
func (s *Store) sweep(ctx context.Context) {
	names, _ := s.names(func(entry fs.DirEntry) bool {
		info, err := entry.Info()
		return err == nil && s.now().Wall-store.Millis(info.ModTime().UnixMilli()) > store.HistoryLife
	})
	for _, name := range names {
		_ = s.transactFile(ctx, name, update, func(*lock) error { return nil })
	}
}

func (s *Store) names(match func(fs.DirEntry) bool) (names []string, err error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), copySuffixes[0]); ok && len(name) == nameLength && match(entry) {
			names = append(names, name)
		}
	}
	return names, err
}

package quorum

import (
	"context"
	"errors"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// Release implements store.Store.
func (q *Store) Release(ctx context.Context, release store.Release) error {
	if release.Owner == "" {
		// A node without the hold counts towards the release, so it must know the outcome too.
		release.Witness = !release.Nested
		return q.release(ctx, release)
	}
	// Left to themselves, nodes that each missed a different hold would drop
	// different ones, and together two. If the choice was released meanwhile,
	// there may be another.
	for {
		views := q.views(ctx, release.Key, minLinger)
		if views.succeeded() <= len(views)/2 {
			return failure(ctx, q, views)
		}
		chosen := chooseHold(views, release.Owner)
		if chosen != "" && chosen == release.Hold {
			return store.NotHeld(release.Key)
		}
		release.Hold = chosen
		if err := q.release(ctx, release); chosen == "" || !errors.Is(err, store.ErrNotHeld) {
			return err
		}
	}
}

// chooseHold returns the hold that most nodes would drop, or "" if none would.
func chooseHold(views answers[store.State], token string) (id string) {
	candidates := map[string]int{}
	for _, view := range views {
		for _, holder := range view.value.Holders {
			if hold := holder.Releasable(token); hold != nil {
				if candidates[hold.ID]++; candidates[hold.ID] > candidates[id] {
					id = hold.ID
				}
			}
		}
	}
	return id
}

func (q *Store) release(ctx context.Context, release store.Release) error {
	all := round[struct{}]{
		claim: lane{key: release.Key, id: release.ID},
		// If the nodes disagree, a slow one decides whether the lock was still held.
		linger: minTimeout,
		call: func(ctx context.Context, _ int, node store.Store) (struct{}, error) {
			return struct{}{}, node.Release(ctx, release)
		},
		decided: func(all answers[struct{}]) bool {
			// Even if it was not held, a quorum must be rid of it.
			return all.succeeded() >= q.need || (q.blocks(all.failed(store.ErrNotHeld)) && all.answered() >= q.need)
		},
	}.run(ctx, q)
	// The lock is free once a quorum is rid of it, even if some of those never had it.
	absent := all.failed(store.ErrNotHeld)
	if all.succeeded()+absent >= q.need && !q.blocks(absent) {
		return nil
	}
	return failure(ctx, q, all)
}

// Revoke implements store.Store.
func (q *Store) Revoke(ctx context.Context, revocation store.Revocation) error {
	all := round[struct{}]{
		call: func(ctx context.Context, _ int, node store.Store) (struct{}, error) {
			return struct{}{}, node.Revoke(ctx, revocation)
		},
		decided: func(all answers[struct{}]) bool { return all.succeeded() >= q.need },
	}.run(ctx, q)
	if all.succeeded() < q.need {
		return failure(ctx, q, all)
	}
	return nil
}

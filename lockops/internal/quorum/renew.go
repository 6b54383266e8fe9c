package quorum

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

type renewals = answers[store.Renewed]

var errOtherSlot = store.Errorf(store.ErrUnavailable, "it has the holder in another slot")

// Renew implements store.Store. While a quorum still holds, it restores the
// lock on nodes that lack it; otherwise a rolling restart would wear it away.
func (q *Store) Renew(ctx context.Context, renewal store.Renewal) (store.Renewed, error) {
	var renewed *store.Renewed
	settled := make(chan struct{})
	defer close(settled)
	all := round[store.Renewed]{
		timeout: 2 * nodeTimeout(cmp.Or(renewal.TTL, store.DefaultTTL)),
		call: func(ctx context.Context, i int, node store.Store) (store.Renewed, error) {
			renewal := renewal
			renewal.Via = i + 1
			result, err := node.Renew(ctx, renewal)
			q.running.Go(func() {
				<-settled
				if renewed != nil && (errors.Is(err, store.ErrNotHeld) || (err == nil && result.Holder.Slot != renewed.Holder.Slot)) {
					q.restore(i, renewal, *renewed)
				}
			})
			return result, err
		},
		decided: func(all renewals) bool {
			return inOneSlot(all).succeeded() >= q.need || q.blocks(all.failed(store.ErrNotHeld))
		},
	}.run(ctx, q)
	all = inOneSlot(all)
	if err := listedTwice(all); err != nil {
		return store.Renewed{}, err
	} else if all.succeeded() < q.need {
		return store.Renewed{}, failure(ctx, q, all)
	}
	for _, a := range all {
		hold := a.value.Holder.Hold(renewal.ID)
		if a.err == nil && (renewed == nil || (hold != nil && hold.RevokedBy != "")) {
			renewed = &a.value
		}
	}
	return *renewed, nil
}

// inOneSlot counts only the nodes that have the holder in the commonest slot.
// Another is left from a failed attempt, and keeps nobody out of the real one.
func inOneSlot(all renewals) renewals {
	commonest, nodes := 0, map[int]int{}
	for _, a := range all {
		if slot := a.value.Holder.Slot; a.err == nil {
			if nodes[slot]++; nodes[slot] > nodes[commonest] {
				commonest = slot
			}
		}
	}
	all = slices.Clone(all)
	for i, a := range all {
		if a.err == nil && a.value.Holder.Slot != commonest {
			all[i].err = errOtherSlot
		}
	}
	return all
}

// restore copies a holder to a node. Other jobs' holds are left to those jobs,
// who alone know that they still run.
func (q *Store) restore(node int, renewal store.Renewal, from store.Renewed) {
	holder := from.Holder
	for _, hold := range holder.Holds {
		claim := store.Claim{
			Key: renewal.Key, Attempt: hold.Attempt, TTL: holder.Expires - from.Now, MinHold: max(hold.Keep-from.Now, 0),
			Who: *cmp.Or(holder.Who, &store.Identity{}),
		}
		if hold.ID == renewal.ID {
			claim.TTL, claim.Via = cmp.Or(renewal.TTL, holder.TTL), renewal.Via
		} else if hold.Kind == store.Job || hold.Tentative {
			continue
		}
		q.send(node, lane{key: renewal.Key, id: hold.ID}, nodeTimeout(claim.TTL), func(ctx context.Context) {
			// The next renewal tries again.
			_, _ = q.nodes[node].Acquire(ctx, pin(claim, store.Restore, holder, hold))
		})
	}
}

package quorum

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

type votes = answers[store.Verdict]

func granted(a answer[store.Verdict]) bool { return a.err == nil && a.value.Granted }
func refused(a answer[store.Verdict]) bool { return a.err == nil && !a.value.Granted }

// Acquire takes two rounds. In the first, each node proposes a fence and a
// slot. In the second, a quorum must accept one choice of both: a fence is safe
// only once a majority has stored it, and counting holders on each node does
// not bound them overall, so a holder needs the same slot on a majority.
func (q *Store) Acquire(ctx context.Context, claim store.Claim) (store.Verdict, error) {
	claim.Phase = store.Vote
	// Within a lease no node can restart empty and outlast its minimum uptime, so
	// the nodes still know of any later fence.
	stale := clock.Now().Add(claim.TTL.Duration())
	all := q.ask(ctx, claim)
	for _, a := range all {
		claim.Ticket = max(claim.Ticket, a.value.Ticket)
	}
	voted := all
	if all.count(granted) >= q.need && listedTwice(all) == nil {
		chosen := q.choose(all)
		all = q.ask(ctx, pin(claim, store.Confirm, chosen, *chosen.Hold(claim.ID)))
		if all.count(granted) >= q.need && listedTwice(all) == nil && clock.Until(stale) > 0 {
			return grantOf(all), nil
		}
	}
	q.rollBack(claim, voted)
	if err := listedTwice(all); err != nil {
		return store.Verdict{}, err
	}
	if all.count(granted) >= q.need {
		return store.Verdict{}, store.Errorf(store.ErrUnavailable, "the nodes' grant of %q took longer than its lease", claim.Key).
			WithHint("the nodes, or this host, are slow for this lease; raise --ttl")
	}
	if all.succeeded() < q.need && !q.blocks(all.count(refused)) {
		return store.Verdict{}, failure(ctx, q, all)
	}
	return q.refusalOf(claim, all), nil
}

func (q *Store) ask(ctx context.Context, claim store.Claim) votes {
	return round[store.Verdict]{
		claim:   lane{key: claim.Key, id: claim.ID},
		timeout: nodeTimeout(claim.TTL),
		// Nodes that are far away may be needed, so later attempts wait longer.
		linger: minLinger * time.Duration(min(claim.Attempt, 10)),
		call: func(ctx context.Context, i int, node store.Store) (store.Verdict, error) {
			claim := claim
			claim.Via = i + 1
			return node.Acquire(ctx, claim)
		},
		// A re-entry that goes by too few nodes would change its holder's fence.
		patient: func(all votes) bool { return claim.Phase == store.Vote && all.count(reentered) > 0 },
		decided: func(all votes) bool {
			// A refusal needs a quorum's answers too: only then is it not an outage.
			return (all.count(granted) >= q.need && (claim.Phase != store.Vote || q.isClear(claim, all))) ||
				(q.blocks(all.count(refused)) && all.succeeded() >= q.need)
		},
	}.run(ctx, q)
}

// pin turns a claim into the order to have exactly that hold of that holder.
func pin(claim store.Claim, phase store.Phase, holder store.Holder, hold store.Hold) store.Claim {
	claim.Phase, claim.Pending = phase, claim.Pending || (phase == store.Restore && hold.Pending)
	claim.ID, claim.Kind, claim.Parents = hold.ID, hold.Kind, hold.Parents
	claim.Owner, claim.Layout, claim.Mode = holder.Owner, holder.Layout, holder.Mode
	claim.Fence, claim.Slots, claim.Slot = holder.Fence, holder.Slots, holder.Slot
	return claim
}

// grantOf reports the most recent success that any granting node knows of.
func grantOf(all votes) (grant store.Verdict) {
	for _, a := range all {
		v := a.value
		if granted(a) && (!grant.Granted || (v.LastSuccess != 0 && v.Now-v.LastSuccess < grant.Now-grant.LastSuccess)) {
			grant = v
		}
	}
	return grant
}

// rollBack undoes the attempt wherever it may have been granted.
func (q *Store) rollBack(claim store.Claim, voted votes) {
	confirming := voted.count(granted) >= q.need
	for i, node := range q.nodes {
		if refused(voted[i]) && !confirming {
			continue
		}
		q.send(i, lane{key: claim.Key, id: claim.ID}, 2*nodeTimeout(claim.TTL), func(ctx context.Context) {
			// What this misses lapses by itself, or goes with the claim's release.
			_ = node.Release(ctx, store.Release{Key: claim.Key, ID: claim.ID, Attempt: claim.Attempt})
		})
	}
}

// refusalOf merges refusals. It is transient unless settled holders, together
// with nodes that are down, deny a quorum; otherwise the vote was merely split.
func (q *Store) refusalOf(claim store.Claim, all votes) store.Verdict {
	var refusal store.Verdict
	firm := 0
	for _, a := range all {
		if !refused(a) {
			continue
		}
		if isFirm := q.firm(a.value, all); isFirm || firm == 0 {
			refusal = a.value
			if isFirm {
				firm++
			}
		}
	}
	down := all.count(func(a answer[store.Verdict]) bool { return a.err != nil && !errors.Is(a.err, errSilent) })
	refusal.Ticket = claim.Ticket
	refusal.Transient = firm == 0 || !q.blocks(firm+down)
	if refusal.Transient && (all.count(granted) > 0 || (refusal.Holder != nil && refusal.Holder.Unfinished())) {
		// Contenders must not collide again in step.
		spread := (store.ToMillis(time.Duration(q.lastRound.Load())) + 5) * store.Millis(min(claim.Attempt, 10)) * 2
		refusal.RetryIn = 1 + rand.N(min(spread, store.NearPoll))
	}
	return refusal
}

// firm reports a refusal that will last. Another library's grants are not marked
// as votes, so its holder counts only where it denies a quorum by itself.
func (q *Store) firm(refusal store.Verdict, all votes) bool {
	if refusal.Transient || refusal.Holder == nil || refusal.Holder.Who != nil {
		return !refusal.Transient
	}
	return q.blocks(all.count(func(a answer[store.Verdict]) bool {
		return a.err != nil || (refused(a) && a.value.Holder != nil && a.value.Holder.Owner == refusal.Holder.Owner)
	}))
}

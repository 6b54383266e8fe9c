package quorum

import (
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// choose picks the holder to confirm. A re-entry keeps the fence that most
// nodes have, and a new grant takes the highest.
func (q *Store) choose(all votes) store.Holder {
	chosen, agreeing := mostReentered(all)
	if all.count(reentered) >= q.need {
		return chosen
	}
	for _, a := range all {
		if !granted(a) {
			continue
		}
		if chosen.Owner == "" {
			chosen = *a.value.Holder
		}
		chosen.Fence = max(chosen.Fence, a.value.Holder.Fence)
	}
	if agreeing == 0 {
		chosen.Slot, _ = leastTaken(chosen.Slots, all)
	}
	return chosen
}

// isClear reports that the votes so far agree, so that no further one is needed to choose.
func (q *Store) isClear(claim store.Claim, all votes) bool {
	if _, agreeing := mostReentered(all); agreeing > 0 {
		return agreeing >= q.need
	}
	_, takers := leastTaken(claim.Slots, all)
	return takers == 0
}

// reentered reports a vote for a holder that the node already had. One that is
// itself only a vote does not count, as its fence may not be the one chosen.
func reentered(a answer[store.Verdict]) bool {
	if !granted(a) {
		return false
	}
	holder := a.value.Holder
	return holder.Count > len(holder.Holds) || slices.ContainsFunc(holder.Holds, func(hold store.Hold) bool { return !hold.Tentative })
}

// mostReentered returns the earlier holder on whose fence most nodes agree, and their number.
func mostReentered(all votes) (chosen store.Holder, agreeing int) {
	for _, a := range all {
		if !reentered(a) {
			continue
		}
		holder := a.value.Holder
		same := all.count(func(b answer[store.Verdict]) bool { return reentered(b) && b.value.Holder.Fence == holder.Fence })
		if same > agreeing || (same == agreeing && holder.Fence > chosen.Fence) {
			chosen, agreeing = *holder, same
		}
	}
	return chosen, agreeing
}

// leastTaken picks a slot, and tells on how many nodes it is taken. One that a node
// offers will not do: each may lack another of the holders, and offer that holder's.
func leastTaken(slots int, all votes) (best, nodes int) {
	takers := map[int]int{}
	for _, a := range all {
		for _, slot := range a.value.Taken {
			takers[slot]++
		}
	}
	for slot := 1; slot < slots && takers[best] > 0; slot++ {
		if takers[slot] < takers[best] {
			best = slot
		}
	}
	return best, takers[best]
}

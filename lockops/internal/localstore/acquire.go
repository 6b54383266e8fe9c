package localstore

import (
	"fmt"
	"math"
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// attempt is one claim against one lock. The local store is never part of a
// quorum, so it knows nothing of votes.
type attempt struct {
	*lock
	claim *store.Claim
	// self is the claim as it would stand in the queue.
	self store.Waiter
}

func newAttempt(l *lock, claim *store.Claim) *attempt {
	self := store.Waiter{
		ID: claim.ID, Ticket: claim.Ticket, Mode: claim.Mode, Slots: claim.Slots, Replace: claim.Replace, Who: claim.Who,
	}
	switch {
	case self.Ticket != 0:
	case claim.Wait:
		self.Ticket = int64(l.now) * 1000
		if len(l.Waiters) > 0 {
			self.Ticket = max(self.Ticket, l.Waiters[len(l.Waiters)-1].Ticket+1)
		}
		if l.History.Replacer != nil {
			self.Ticket = max(self.Ticket, l.History.Replacer.Ticket+1)
		}
	default:
		self.Ticket = math.MaxInt64
	}
	return &attempt{l, claim, self}
}

func (a *attempt) decide() (store.Verdict, error) {
	claim := a.claim
	if a.Receipts[claim.ID] != 0 {
		return store.Verdict{}, store.NotHeld(claim.Key)
	}
	if holder, hold := a.findHold(claim.ID); hold != nil {
		return a.grant(holder), nil
	}
	holder := a.holderOf(claim.Owner)
	if holder == nil && claim.Owner == claim.ID {
		holder = a.enclosingHolder()
	}
	switch {
	case holder != nil:
		return a.reenter(holder)
	case claim.Join:
		return store.Verdict{}, store.NothingToJoin(claim.Key)
	}
	return a.admit()
}

func (a *attempt) enclosingHolder() *store.Holder {
	for _, id := range a.claim.Parents {
		if holder, _ := a.findHold(id); holder != nil {
			return holder
		}
	}
	return nil
}

// tends is what Hold.Tends would be for the claim.
func (a *attempt) tends() string {
	if a.claim.Kind != store.Tended {
		return ""
	}
	return fmt.Sprintf("%s:%d", a.claim.Who.Host, a.claim.Who.PID)
}

func (a *attempt) reenter(holder *store.Holder) (store.Verdict, error) {
	claim := a.claim
	joining := claim.Join && a.enclosingHolder() != holder
	// A token stands for one job at a time, and for one tended process.
	rival := slices.IndexFunc(holder.Holds, func(hold store.Hold) bool {
		return (joining && hold.Kind == store.Job) ||
			(claim.Kind == store.Tended && claim.Owner != claim.ID && hold.Tends != "" && hold.Tends != a.tends())
	})
	switch {
	case joining && (holder.Resting || len(holder.Jobs()) >= holder.Count):
		return store.Verdict{}, store.NothingToJoin(claim.Key)
	case holder.Resting || rival >= 0:
		verdict := a.verdict(holder)
		verdict.Transient = rival >= 0 && holder.Holds[rival].Pending
		return verdict, nil
	case holder.Mode != store.Exclusive && claim.Mode != store.Shared && (claim.Mode != holder.Mode || claim.Slots != holder.Slots):
		return store.Verdict{}, store.ModeConflict(claim, holder)
	}
	return a.grant(holder), nil
}

func (a *attempt) admit() (store.Verdict, error) {
	claim := a.claim
	for _, holder := range a.Holders {
		if claim.Slots != 0 && holder.Slots != 0 && holder.Slots != claim.Slots {
			return store.Verdict{}, store.ModeConflict(claim, holder)
		}
	}
	if claim.Replace && !a.supersedeEarlier() {
		return store.Verdict{}, store.Superseded(claim.Key, a.History.Replacer.Who)
	}
	if ready, behind, then := a.walk(a.self); behind != nil || !then.admits(claim.Mode, claim.Slots) {
		a.call(ready)
		return a.refuse(behind), nil
	}
	holder := &store.Holder{
		Owner: claim.Owner, Layout: claim.Layout, Mode: claim.Mode, Slots: claim.Slots,
		Fence: max(a.History.Fence+1, a.Written.micros), Since: a.now, Who: &claim.Who,
	}
	for claim.Slots != 0 && slices.ContainsFunc(a.Holders, func(other *store.Holder) bool { return other.Slot == holder.Slot }) {
		holder.Slot++
	}
	a.Holders = append(a.Holders, holder)
	return a.grant(holder), nil
}

// supersedeEarlier reports false if a later replacing claim has come.
func (a *attempt) supersedeEarlier() bool {
	if other := a.History.Replacer; other != nil && other.ID != a.claim.ID {
		if store.QueueOrder(*other, a.self) > 0 {
			return false
		} else if a.dequeue(other.ID) {
			a.notify(other.ID, string(store.Check))
		}
	}
	replacer := a.self
	a.History.Replacer = &replacer
	a.keepHistory(store.HistoryLife)
	return true
}

func (a *attempt) grant(holder *store.Holder) store.Verdict {
	claim := a.claim
	if holder.Hold(claim.ID) == nil {
		hold := store.Hold{ID: claim.ID, Kind: claim.Kind, Tends: a.tends()}
		if a.enclosingHolder() == holder {
			hold.Parents = claim.Parents
		}
		holder.Holds = append(holder.Holds, hold)
		holder.Count++
	}
	hold := holder.Hold(claim.ID)
	if hold.Pending = claim.Pending; hold.Keep == 0 && claim.MinHold > 0 {
		hold.Keep = a.now + claim.MinHold
	}
	holder.TTL, holder.Expires = max(holder.TTL, claim.TTL), max(holder.Expires, hold.Keep)
	a.extend(holder, hold, claim.TTL)
	a.History.Fence = max(a.History.Fence, holder.Fence)
	a.keepHistory(store.HistoryLife)
	a.durable = a.durable || claim.Kind == store.Fixed || claim.MinHold > 0
	if a.dequeue(claim.ID) && holder.Mode != store.Exclusive {
		a.wakeNext()
	}
	verdict := a.verdict(holder)
	verdict.Granted = true
	return verdict
}

func (a *attempt) refuse(behind *waiter) store.Verdict {
	var first *store.Holder
	if len(a.Holders) > 0 {
		first = a.Holders[0]
	}
	verdict, present := a.verdict(first), a.occupancy(true)
	liveWaiterAhead := present.count > 0 && behind != nil && behind.Listening
	verdict.Transient = present.admits(a.claim.Mode, a.claim.Slots) && !liveWaiterAhead
	if a.claim.Wait {
		waiter := newWaiter(a.self)
		waiter.Listening = a.mail.isRead(waiter.ID)
		verdict.Position = a.enqueue(waiter)
		verdict.RetryIn = a.pollInterval(verdict.Position, waiter.Listening)
		waiter.Expires = a.now + verdict.RetryIn + store.AnswerTime
	}
	return verdict
}

func (a *attempt) verdict(holder *store.Holder) store.Verdict {
	skew := a.Written.skew()
	verdict := store.Verdict{Now: a.now + skew, Holders: len(a.Holders), RetryIn: store.QuickPoll}
	if holder != nil {
		verdict.Holder = new(a.shown(holder))
	}
	if a.History.Success != 0 {
		verdict.LastSuccess = a.History.Success + skew
	}
	if a.claim.Wait {
		verdict.Ticket = a.self.Ticket
	}
	return verdict
}

package localstore

import (
	"maps"
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// lock is a key's record during one transaction.
type lock struct {
	record
	now    store.Millis
	mail   mailboxes
	outbox []message
	// durable asks for the record to reach the disk.
	durable bool
}

// newLock brings a stored record up to the present.
func newLock(stored record, now moment, mail mailboxes) *lock {
	l := &lock{record: stored, mail: mail}
	var rebooted bool
	l.Written, rebooted = stored.Written.advance(now)
	l.now = l.Written.Time
	for _, holder := range slices.Clone(l.Holders) {
		for _, hold := range slices.Clone(holder.Holds) {
			lapsed := hold.Until != 0 && hold.Until <= l.now
			if lapsed || holder.Expires <= l.now || (rebooted && hold.Kind != store.Fixed) {
				l.dropHold(holder, hold, true)
				mail.tidy(hold.ID)
			}
		}
		if holder.Expires <= l.now {
			l.removeHolder(holder)
		}
	}
	if rebooted {
		for _, waiter := range l.Waiters {
			mail.tidy(waiter.ID)
		}
		l.Waiters = nil
	}
	maps.DeleteFunc(l.Receipts, func(_ string, expires store.Millis) bool { return expires <= l.now })
	if l.History.Expires <= l.now {
		l.History = history{}
	}
	return l
}

func (l *lock) holderOf(owner string) *store.Holder {
	if i := slices.IndexFunc(l.Holders, func(holder *store.Holder) bool { return holder.Owner == owner }); i >= 0 {
		return l.Holders[i]
	}
	return nil
}

func (l *lock) findHold(id string) (*store.Holder, *store.Hold) {
	for _, holder := range l.Holders {
		if hold := holder.Hold(id); hold != nil {
			return holder, hold
		}
	}
	return nil, nil
}

// findOwner also knows the token of a nested acquire, which is the ID of its
// hold under the enclosing owner.
func (l *lock) findOwner(token string) *store.Holder {
	holder := l.holderOf(token)
	if holder == nil {
		holder, _ = l.findHold(token)
	} else if holder.Resting {
		return nil
	}
	return holder
}

func (l *lock) removeHolder(holder *store.Holder) {
	l.Holders = slices.DeleteFunc(l.Holders, func(other *store.Holder) bool { return other == holder })
}

// dropHold lets a holder leave with its last hold, or rest until its minimum hold ends.
func (l *lock) dropHold(holder *store.Holder, hold store.Hold, jobRan bool) {
	holder.Holds = slices.DeleteFunc(holder.Holds, func(other store.Hold) bool { return other.ID == hold.ID })
	if jobRan && hold.RevokedBy == "" {
		holder.Keep = max(holder.Keep, hold.Keep)
	}
	l.durable = l.durable || hold.Kind == store.Fixed
	switch holder.Count--; {
	case holder.Count > 0:
	case holder.Keep > l.now:
		holder.Count, holder.Resting, holder.Expires = 1, true, holder.Keep
	default:
		l.removeHolder(holder)
	}
}

func (l *lock) extend(holder *store.Holder, hold *store.Hold, ttl store.Millis) {
	holder.Expires = max(holder.Expires, l.now+ttl)
	if hold != nil && hold.Kind == store.Job {
		hold.Until = max(hold.Until, l.now+ttl)
	}
}

func (l *lock) keepHistory(life store.Millis) {
	l.History.Expires = max(l.History.Expires, l.now+life)
}

func (l *lock) renew(renewal store.Renewal) (store.Renewed, error) {
	holder, hold := l.findHold(renewal.ID)
	if renewal.ID == "" {
		holder = l.findOwner(renewal.Owner)
		l.durable = true
	}
	if holder == nil {
		return store.Renewed{}, store.NotHeld(renewal.Key)
	}
	if renewal.TTL == 0 {
		renewal.TTL = holder.TTL
	}
	l.extend(holder, hold, renewal.TTL)
	return store.Renewed{Now: l.now + l.Written.skew(), Holder: l.shown(holder)}, nil
}

// shown copies a holder, with its times as times of day.
func (l *lock) shown(holder *store.Holder) store.Holder {
	shown, skew := *holder, l.Written.skew()
	shown.Holds = slices.Clone(holder.Holds)
	times := []*store.Millis{&shown.Since, &shown.Expires, &shown.Keep}
	for i := range shown.Holds {
		times = append(times, &shown.Holds[i].Keep, &shown.Holds[i].Until)
	}
	for _, t := range times {
		if *t != 0 {
			*t += skew
		}
	}
	return shown
}

func (l *lock) state() store.State {
	skew := l.Written.skew()
	state := store.State{Key: string(l.Key), Now: l.now + skew}
	for _, holder := range l.Holders {
		state.Holders = append(state.Holders, l.shown(holder))
	}
	for _, waiter := range l.Waiters {
		if l.isAlive(waiter) {
			shown := waiter.decoded()
			shown.Ticket += int64(skew) * 1000
			state.Waiters = append(state.Waiters, shown)
		}
	}
	if l.History.LastRun != nil {
		run := *l.History.LastRun
		run.Started += skew
		state.LastRun = &run
	}
	return state
}

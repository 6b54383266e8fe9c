package localstore

import (
	"math"
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// room sums up who is in a lock.
type room struct {
	mode         store.Mode
	slots, count int
}

func (r *room) enter(mode store.Mode, slots int) {
	r.mode, r.slots = mode, slots
	r.count++
}

func (r *room) admits(mode store.Mode, slots int) bool {
	return r.count == 0 || (r.mode == mode && (mode == store.Shared || (r.slots == slots && r.count < slots)))
}

func (l *lock) occupancy(finishedOnly bool) (r room) {
	for _, holder := range l.Holders {
		if !finishedOnly || !holder.Unfinished() {
			r.enter(holder.Mode, holder.Slots)
		}
	}
	return r
}

func (l *lock) isAlive(w *waiter) bool {
	return w.Expires > l.now && (!w.Listening || l.mail.isRead(w.ID))
}

func (l *lock) dequeue(id string) bool {
	before := len(l.Waiters)
	l.Waiters = slices.DeleteFunc(l.Waiters, func(w *waiter) bool { return w.ID == id })
	return len(l.Waiters) < before
}

// enqueue returns the waiter's position, from 1.
func (l *lock) enqueue(w *waiter) int {
	l.dequeue(w.ID)
	i, _ := slices.BinarySearchFunc(l.Waiters, w, func(a, b *waiter) int { return store.QueueOrder(a.Waiter, b.Waiter) })
	l.Waiters = slices.Insert(l.Waiters, i, w)
	return i + 1
}

// walk passes the waiters ahead of self and drops the dead. It returns those who
// can go now, the first who cannot, and the room as it would then be.
func (l *lock) walk(self store.Waiter) (ready []*waiter, behind *waiter, then room) {
	then = l.occupancy(false)
	for _, waiter := range slices.Clone(l.Waiters) {
		switch {
		case store.QueueOrder(waiter.Waiter, self) >= 0:
			return ready, nil, then
		case waiter.ID == self.ID:
		case !l.isAlive(waiter):
			l.dequeue(waiter.ID)
			l.mail.tidy(waiter.ID)
		case then.admits(waiter.Mode, waiter.Slots):
			then.enter(waiter.Mode, waiter.Slots)
			ready = append(ready, waiter)
		default:
			return ready, waiter, then
		}
	}
	return ready, nil, then
}

// call wakes waiters. One that does not come, being frozen, loses its place.
func (l *lock) call(ready []*waiter) {
	for _, waiter := range ready {
		if waiter.Called {
			continue
		}
		waiter.Called = true
		if waiter.Listening {
			waiter.Expires = min(waiter.Expires, l.now+store.AnswerTime)
		}
		l.notify(waiter.ID, string(store.Check))
	}
}

// wakeNext also tells the first waiter left behind to keep watch, in case the others fail.
func (l *lock) wakeNext() {
	ready, behind, _ := l.walk(store.Waiter{Ticket: math.MaxInt64})
	l.call(ready)
	if behind != nil && behind.Expires > l.now+store.NearPoll+store.AnswerTime {
		l.notify(behind.ID, string(store.Soon))
	}
}

func (l *lock) pollInterval(position int, listening bool) store.Millis {
	interval := store.NearPoll
	if listening {
		interval = min(max(store.Millis(position)*store.PollPerPlace, store.NearPoll), store.FarPoll)
	} else if position == 1 {
		interval = store.QuickPoll
	}
	if position == 1 {
		for _, holder := range l.Holders {
			interval = min(interval, holder.Expires-l.now+1)
		}
	}
	return interval
}

package lockops

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// abandonTime bounds the clean-up after a failed acquisition. What it misses
// lapses by itself.
const abandonTime = 500 * time.Millisecond

// Acquire takes every key of the request, or none. ctx bounds the acquisition
// only, not the lease.
func (l *Locker) Acquire(ctx context.Context, request Request) (*Lease, error) {
	if err := l.checkRequest(&request); err != nil {
		return nil, err
	}
	// A century keeps the sums that follow from overflowing.
	giveUp := clock.Now().Add(min(request.Wait, 100*365*24*time.Hour))
	for {
		lease, err := l.acquireAll(ctx, &request, giveUp)
		if !errors.Is(err, ErrLost) {
			return lease, err
		}
		if clock.Until(giveUp) <= 0 {
			return nil, store.Errorf(ErrUnavailable, "the grant came too late to be used: %v", err).
				WithHint("the store is slow for this lease; raise --ttl")
		}
		l.config.Trace("starting over: %v", err)
	}
}

// acquireAll takes the keys in sorted order, and renews the earlier ones while
// it waits for the later. As all callers use that order, they cannot deadlock.
// Until then those are pending, on a lease that is short in case we are killed.
func (l *Locker) acquireAll(ctx context.Context, request *Request, giveUp clock.Instant) (_ *Lease, err error) {
	claim := request.claim()
	lease := l.newLease(claim.ID, claim.TTL.Duration(), request.Keys)
	lease.retain, lease.ownToken = request.OncePer, request.Kind == Detached && request.Owner == ""
	waiting, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	defer context.AfterFunc(lease.ctx, stopWaiting)()
	defer func() {
		if err == nil {
			return
		}
		if ctx.Err() == nil && lease.Err() != nil {
			err = lease.Err()
		}
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), abandonTime)
		defer cancel()
		_ = lease.end(cleanup, nil, false)
	}()

	keys := slices.Compact(slices.Sorted(slices.Values(request.Keys)))
	done := 0
	for i, key := range keys {
		w := &waiter{claim: claim, giveUp: giveUp, onWait: request.OnWait}
		last := i == len(keys)-1
		if !last {
			w.claim.Pending, w.claim.TTL, w.claim.MinHold = true, min(claim.TTL, store.DefaultTTL), 0
		} else if done == i {
			// A success cannot be undone, so the lock is not needed to go by one.
			w.enough = request.isDone
		}
		w.hold = lease.addHold(key, w.claim.TTL.Duration())
		w.claim.Key = w.hold.key
		verdict, err := w.run(waiting)
		if err != nil {
			return nil, err
		}
		if request.isDone(verdict) {
			if done++; done == len(keys) {
				return nil, store.Errorf(ErrAlreadyDone, "%q already succeeded in a run that started %s ago",
					key, roughly((verdict.Now - verdict.LastSuccess).Duration()))
			}
		}
		if last {
			if err := lease.complete(waiting, claim); err != nil {
				return nil, err
			}
		}
		if err := w.hold.freshen(waiting); err != nil {
			return nil, err
		}
		if !last || request.Kind == Job {
			w.hold.startRenewing()
		}
	}
	if request.Kind != Job {
		lease.stopRenewing()
	}
	if err := lease.Err(); err != nil {
		return nil, err
	}
	return lease, nil
}

// complete gives the keys that were pending their full lease.
func (s *Lease) complete(ctx context.Context, claim store.Claim) error {
	claim.Wait, claim.Replace = false, false
	for _, h := range s.holds[:len(s.holds)-1] {
		claim.Key, claim.Attempt = h.key, h.attempts+1
		sent := clock.Now()
		verdict, err := h.store.Acquire(ctx, claim)
		if err != nil || !verdict.Granted {
			return cmp.Or[error](ctx.Err(), store.Errorf(ErrLost, "%q was lost while another key was awaited", h.key))
		}
		h.complete(sent, claim.TTL.Duration(), verdict.Holder)
		if err := h.freshen(ctx); err != nil {
			return err
		}
	}
	return nil
}

// freshen renews a hold that has less than two thirds of its time left.
func (h *hold) freshen(ctx context.Context) error {
	if h.validFor() >= h.ttl()*2/3 {
		return nil
	}
	attempt, cancel := context.WithTimeout(ctx, h.ttl()/3)
	defer cancel()
	if err := h.renew(attempt); err != nil {
		return cmp.Or[error](ctx.Err(), store.Errorf(ErrLost, "%q could not be renewed: %v", h.key, err))
	}
	return nil
}

// Resume takes over a [Detached] lease, or the lease of a [Job] whose process
// has died, and renews it from here on.
func (l *Locker) Resume(ctx context.Context, id string, keys []string, ttl time.Duration) (*Lease, error) {
	request := Request{Keys: keys, TTL: ttl}
	if err := l.checkRequest(&request); err != nil {
		return nil, err
	}
	lease := l.newLease(id, request.claim().TTL.Duration(), keys)
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		h := lease.addHold(key, lease.ttl)
		h.involved = true
		if err := h.renew(ctx); err != nil {
			return nil, err
		}
	}
	for _, h := range lease.holds {
		h.startRenewing()
	}
	return lease, nil
}

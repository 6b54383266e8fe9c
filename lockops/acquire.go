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
func (l *Locker) acquireAll(ctx context.Context, request *Request, giveUp clock.Instant) (_ *Lease, err error) {
	claim := request.claim()
	lease := l.newLease(claim.ID, claim.TTL.Duration(), request.Keys)
	lease.retain = request.OncePer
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

	var successes []time.Duration
	for _, key := range slices.Compact(slices.Sorted(slices.Values(request.Keys))) {
		h := lease.addHold(key)
		claim.Key = h.key
		verdict, err := (&waiter{hold: h, claim: claim, giveUp: giveUp, onWait: request.OnWait}).run(waiting)
		if err != nil {
			return nil, err
		}
		if age := (verdict.Now - verdict.LastSuccess).Duration(); request.OncePer > 0 && verdict.LastSuccess != 0 && age < request.OncePer/10*9 {
			successes = append(successes, age)
		}
		if err := h.freshen(waiting, lease.ttl*2/3); err != nil {
			return nil, err
		}
		h.startRenewing()
	}
	if len(successes) == len(lease.holds) {
		return nil, store.Errorf(ErrAlreadyDone, "%q already succeeded in a run that started %s ago", request.Keys[0], roughly(successes[0]))
	}
	if err := lease.handOut(waiting, request.Kind == Job); err != nil {
		return nil, err
	}
	return lease, nil
}

// handOut freshens the keys that were held while the last was awaited. If
// nothing is going to renew them, they get their full time.
func (s *Lease) handOut(ctx context.Context, renewed bool) error {
	least := s.ttl
	if renewed {
		least = s.ttl * 2 / 3
	}
	for _, h := range s.holds[:len(s.holds)-1] {
		if err := h.freshen(ctx, least); err != nil {
			return err
		}
	}
	if err := s.Err(); err != nil || renewed {
		return err
	}
	s.stopRenewing()
	return nil
}

// freshen renews a hold that has less than least of its time left.
func (h *hold) freshen(ctx context.Context, least time.Duration) error {
	if h.validFor() >= least {
		return nil
	}
	attempt, cancel := context.WithTimeout(ctx, h.lease.ttl/3)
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
		h := lease.addHold(key)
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

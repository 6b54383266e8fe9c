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

// Taking a lock, in the order in which it happens: Acquire makes a lease, which takes
// each key in turn, by attempts and pauses. due.go decides whether a job is due,
// and hold.go keeps a key once it is granted.

// abandonTime bounds the clean-up after a failed acquisition, beyond the time that
// the store needs to answer. What the clean-up misses lapses by itself.
const abandonTime = 500 * time.Millisecond

// Acquire takes every key of the request, or none. ctx bounds the acquisition
// only, not the lease.
func (l *Locker) Acquire(ctx context.Context, request Request) (*Lease, error) {
	if err := l.checkRequest(&request); err != nil {
		return nil, err
	}
	a := acquisition{locker: l, request: &request, plan: l.planFor(&request), began: clock.Now(), giveUp: deadlineAfter(request.wait())}
	for {
		lease, err := a.try(ctx)
		if errors.Is(err, errDueAfterAll) {
			continue
		}
		if !errors.Is(err, ErrLost) || errors.Is(err, errClosed) {
			return lease, err
		}
		if clock.Until(a.giveUp) <= 0 {
			return nil, store.Errorf(ErrUnavailable, "the grant came too late to be used: %v", err).
				WithHint("the store is slow for this lease; raise --ttl")
		}
		l.config.Trace("starting over: %v", err)
	}
}

// deadlineAfter cuts wait to a century, which keeps later sums from overflowing.
func deadlineAfter(wait time.Duration) clock.Instant {
	return clock.Now().Add(min(wait, 100*365*24*time.Hour))
}

// acquisition is one call of Acquire.
type acquisition struct {
	locker        *Locker
	request       *Request
	plan          plan
	began, giveUp clock.Instant
	// noticed says that a change of schedule has been reported.
	noticed bool
	// lookedAhead says that the histories of all keys have been read once.
	lookedAhead bool
	// attemptTime is how long the store took over the latest attempt that it answered.
	attemptTime time.Duration
}

// try makes a lease with a new ID, and leaves nothing of it behind if it fails.
func (a *acquisition) try(ctx context.Context) (*Lease, error) {
	claim := a.request.claim()
	if a.request.Kind == Job {
		a.plan.addTo(&claim)
	}
	lease, err := a.locker.newLease(claim.ID, a.request, a.plan)
	if err != nil {
		return nil, err
	}
	waiting, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	defer context.AfterFunc(lease.ctx, stopWaiting)()
	err = a.takeKeys(waiting, lease, claim)
	if err == nil && a.request.Kind != Job {
		lease.stopRenewing()
	}
	if ctx.Err() == nil || err == nil {
		err = cmp.Or(lease.Err(), err)
	}
	if err == nil {
		return lease, nil
	}
	if a.request.Kind == Job {
		lease.skip = cmp.Or(lease.skip, skipReasonOf(err))
	}
	cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), abandonTime+a.attemptTime)
	defer cancel()
	_ = lease.end(cleanup, nil, 0)
	return nil, err
}

// takeKeys takes the keys in sorted order, and renews the earlier ones while it
// waits for the later. As all callers use that order, they cannot deadlock.
func (a *acquisition) takeKeys(ctx context.Context, lease *Lease, claim store.Claim) error {
	keys := slices.Compact(slices.Sorted(slices.Values(a.request.Keys)))
	// A job is skipped only if it is due under none of its keys.
	isDue := !a.plan.canBeSkipped()
	if !isDue && len(keys) > 1 && a.seemsDone(ctx, keys, claim) {
		return a.skipKeys(ctx, lease, keys, claim)
	}
	earlier, last := keys[:len(keys)-1], keys[len(keys)-1]
	for i, key := range earlier {
		w := a.newWaiter(lease, key, pending(claim), keys[i+1:])
		verdict, err := w.take(ctx)
		if err != nil {
			return err
		}
		isDue = isDue || claim.WhyNotDue(verdict) == ""
		if err := w.hold.freshen(ctx); err != nil {
			return err
		}
		w.hold.startRenewing()
	}

	w := a.newWaiter(lease, last, claim, nil)
	w.claim.SkipUnlessDue = !isDue
	verdict, err := w.take(ctx)
	if err != nil {
		return err
	}
	if reason := claim.WhyNotDue(verdict); !isDue && reason != "" {
		lease.skip = reason
		return a.plan.notDueError(last, verdict)
	}
	if err := lease.completePending(ctx, claim); err != nil {
		return err
	}
	if err := w.hold.freshen(ctx); err != nil {
		return err
	}
	if a.request.Kind == Job {
		w.hold.startRenewing()
	}
	return nil
}

// pending is the claim for a key that is held while others are awaited. Its lease
// is short, in case we are killed meanwhile.
func pending(claim store.Claim) store.Claim {
	claim.Pending, claim.TTL, claim.MinHold = true, min(claim.TTL, store.DefaultTTL), 0
	return claim
}

// completePending gives the keys that were pending their full lease.
func (s *Lease) completePending(ctx context.Context, claim store.Claim) error {
	claim.Queueing = store.StayOut
	if claim.Run != nil {
		claim.Run = new(s.plan.run)
	}
	for _, h := range s.holds[:len(s.holds)-1] {
		claim.Key, claim.Attempt = h.key, h.attempts+1
		sent := clock.Now()
		verdict, err := h.store.Acquire(ctx, claim)
		if err != nil || !verdict.Granted() {
			return cmp.Or[error](ctx.Err(), store.Errorf(ErrLost, "%q was lost while another key was awaited", h.key))
		}
		h.complete(sent, claim.TTL.Duration(), verdict.Holder)
		if err := h.freshen(ctx); err != nil {
			return err
		}
	}
	return nil
}

// waiter makes attempts at one key until it is granted or time is up.
type waiter struct {
	*acquisition
	hold  *hold
	claim store.Claim
	// laterKeys are those that the request has yet to take after this one, without the prefix.
	laterKeys []string
}

func (a *acquisition) newWaiter(lease *Lease, key string, claim store.Claim, laterKeys []string) *waiter {
	h := lease.addHold(key, claim.TTL.Duration())
	claim.Key = h.key
	return &waiter{acquisition: a, hold: h, claim: claim, laterKeys: laterKeys}
}

// take returns a grant, or the verdict by which the job is not due.
func (w *waiter) take(ctx context.Context) (store.Verdict, error) {
	retries := retries{giveUp: w.giveUp}
	for {
		verdict, err := w.attempt(ctx)
		// A job that has succeeded stays done whoever holds the lock now, so a refusal can settle that too.
		isDone := w.claim.SkipUnlessDue && w.claim.WhyNotDue(verdict) != ""
		if verdict.Granted() || isDone {
			return verdict, nil
		}
		if verdict.Full && verdict.Decision == store.Refused {
			w.hold.lease.skip = store.SkipQueueFull
			return store.Verdict{}, heldError(w.claim.Key, verdict)
		}
		pause, again := retries.next(w.claim, verdict, err, w.attemptTime)
		if err == nil {
			err = heldError(w.claim.Key, verdict)
		}
		if !again {
			return store.Verdict{}, err
		}
		w.hold.trace("%v; next attempt within %s", err, pause.Round(time.Millisecond))
		if w.claim.Waits() && errors.Is(err, ErrHeld) {
			w.hold.listen(listensToRedisson(verdict))
			w.askJobsToStop(ctx, verdict)
		}
		// A refusal that is over in a moment is not worth a message.
		mayBeBrief := verdict.Decision == store.Transient && clock.Until(retries.transientUntil) >= transientTime*3/4
		if w.claim.Waits() && w.request.OnWait != nil && !mayBeBrief {
			w.request.OnWait(Waiting{Key: w.hold.name, Position: verdict.Position, Reason: err})
		}
		if !w.sleep(ctx, pause) {
			return store.Verdict{}, ctx.Err()
		}
	}
}

// listensToRedisson is true of the first few waiters behind another library's holder.
// If all listened, each of its releases would wake the whole queue.
func listensToRedisson(refusal store.Verdict) bool {
	const places = 3
	return refusal.Holder != nil && refusal.Holder.Who == nil && refusal.Position <= places
}

// attempt asks the store once.
func (w *waiter) attempt(ctx context.Context) (store.Verdict, error) {
	h := w.hold
	h.attempts++
	w.claim.Attempt = h.attempts
	h.trace("asking %s for %q", h.store.Address(), h.key)
	sent := clock.Now()
	if w.claim.Run != nil {
		h.lease.plan.run.Waited = store.Millis(time.Duration(sent - w.began).Milliseconds())
		w.claim.Run = new(h.lease.plan.run)
	}
	verdict, err := h.store.Acquire(ctx, w.claim)
	w.claim.FollowUp(verdict, err)
	h.footprint = w.footprintAfter(ctx, verdict, err)
	if err != nil {
		return store.Verdict{}, err
	}
	h.skipCounted = verdict.Counted
	w.noticeNewSchedule(verdict.ReplacedSchedule)
	w.attemptTime = time.Duration(clock.Now() - sent)
	w.claim.Ticket = max(w.claim.Ticket, verdict.Ticket)
	if verdict.Granted() {
		h.trace("granted %q with fence %d", h.key, verdict.Holder.Fence)
		h.record(sent, w.claim.TTL.Duration(), verdict.Holder)
	}
	return verdict, nil
}

// footprintAfter is what the store may have of the claim once an attempt has ended in that way.
func (w *waiter) footprintAfter(ctx context.Context, verdict store.Verdict, err error) footprint {
	switch {
	case w.hold.footprint == requestUnderWay || errors.Is(err, ErrUnavailable) || ctx.Err() != nil:
		return requestUnderWay
	case verdict.Counted:
		// A store counts a skip only when it is done with the claim.
		return nothingStored
	case err != nil || verdict.Granted() || w.claim.Waits() || w.claim.Attempt > 1:
		return maybeStored
	}
	return nothingStored
}

// sleep pauses until the next attempt, or an event. It reports false if ctx has ended.
func (w *waiter) sleep(ctx context.Context, pause time.Duration) bool {
	wake := clock.Now().Add(pause)
	timer := time.NewTimer(pause)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return false
		case <-timer.C:
			return true
		case <-w.hold.check:
			return true
		case <-w.hold.soon:
			wake = min(wake, clock.Now().Add(store.NearPoll.Duration()))
			timer.Reset(clock.Until(wake))
		}
	}
}

// A job must never be skipped for nobody. So even a caller that does not wait goes on
// while only dead waiters, unfinished grants or split votes are in its way: for
// transientTime, and on slow links, where that allows few attempts, for a number of those.
const (
	transientTime     = 2 * time.Second
	transientAttempts = 5
	// raceAttempts applies while live rivals split the votes. Each such round brings one of them nearer to a grant.
	raceAttempts = 40
)

// retries decides whether a claim makes another attempt, and how soon. Nothing else does.
type retries struct {
	giveUp clock.Instant
	// transientUntil is when transientTime ends. It counts from the first refusal.
	transientUntil clock.Instant
	// outages and races count the latest attempts in a row that ended that way.
	outages, races int
}

// next takes the result of an attempt, and how long that took.
func (r *retries) next(claim store.Claim, verdict store.Verdict, err error, took time.Duration) (pause time.Duration, again bool) {
	left := clock.Until(r.giveUp)
	if err != nil {
		r.outages++
		pause = min(time.Duration(r.outages)*store.QuickPoll.Duration(), store.NearPoll.Duration())
		if errors.Is(err, store.ErrListsMayDiffer) {
			return outOfStep(pause, claim), left > 0 || r.outages < transientAttempts
		}
		return min(outOfStep(pause, claim), left), left > 0 && errors.Is(err, ErrUnavailable)
	}
	r.outages = 0
	if r.transientUntil == 0 {
		r.transientUntil = clock.Now().Add(transientTime)
	}
	pause = r.pauseAfter(claim, verdict, took)
	if verdict.Decision == store.Transient {
		hasAttemptsLeft := claim.Attempt < transientAttempts || (verdict.Race != store.NoRace && claim.Attempt < raceAttempts)
		if hasAttemptsLeft {
			return pause, true
		}
		left = max(left, clock.Until(r.transientUntil))
	}
	return min(pause, left), left > 0
}

func (r *retries) pauseAfter(claim store.Claim, refusal store.Verdict, took time.Duration) time.Duration {
	r.races++
	if refusal.Race == store.NoRace {
		r.races = 0
	}
	switch {
	case refusal.Race == store.Leading:
		return min(time.Duration(r.races)*time.Millisecond, store.QuickPoll.Duration())
	case refusal.Race == store.Trailing:
		// The leader needs about as long for an attempt as we do.
		pause := time.Duration(min(r.races, 10)) * (took + 5*time.Millisecond)
		return outOfStep(min(pause, store.NearPoll.Duration()), claim)
	case refusal.Decision == store.Transient && !claim.Waits():
		// No event tells a caller outside the queue when the way is clear.
		return min(refusal.RetryIn.Duration(), time.Duration(claim.Attempt)*10*time.Millisecond)
	}
	return refusal.RetryIn.Duration()
}

// outOfStep shortens a pause by up to half, so that callers do not come back together.
func outOfStep(pause time.Duration, claim store.Claim) time.Duration {
	return pause - pause*time.Duration(claim.Scatter(500))/1000
}

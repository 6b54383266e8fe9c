package runner

import (
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
)

const (
	never = clock.Instant(math.MaxInt64)
	// killPause is between rounds of KILL, which catch what forked meanwhile.
	killPause = 5 * time.Millisecond
	// pollPause is between looks at processes whose end we are not told of.
	pollPause = 50 * time.Millisecond
	// stubbornTime is after how long we report that something survives KILL.
	stubbornTime = 3 * time.Second
)

// ErrExpiring is why a job was stopped although its lease had not yet ended.
var ErrExpiring = errors.New("the lease could not be renewed in time")

// ErrStubborn is reported, but is never a cause, when processes survive KILL.
var ErrStubborn = errors.New("some of the job's processes cannot be killed; the lock is kept until they end")

// Lease is the right to keep running.
type Lease interface {
	// ValidFor is the time left. It is 0 once the lease is lost. It must not block.
	ValidFor() time.Duration
	// Err is not nil once the job must stop. It is set before ValidFor drops to 0.
	Err() error
	// Changed receives when either has changed.
	Changed() <-chan struct{}
}

// Terms are what a process tree is held to.
type Terms struct {
	Lease Lease
	// TTL is the full length of the lease.
	TTL time.Duration
	// Grace is the time from TERM to KILL.
	Grace time.Duration
	// Report, if set, is told at once why the job is being stopped. It must not block.
	Report func(error)
}

// enforcer stops a tree when its terms demand it.
type enforcer struct {
	Terms
	tree  *tree
	timer *time.Timer
	alarm alarm

	// By the lease as last renewed, TERM is due at termBy and KILL at killBy.
	termBy, killBy clock.Instant
	timeout        clock.Instant

	cause    error
	termSent bool
	// killAt is when the grace of a stop that has begun runs out.
	killAt   clock.Instant
	reported bool
}

func newEnforcer(t *tree, terms Terms) *enforcer {
	return &enforcer{Terms: terms, tree: t, timeout: never, killAt: never, timer: time.NewTimer(time.Hour)}
}

// deadlines leaves a margin before the lease's end for KILL to take effect.
// TERM comes no earlier than 0.3 of a lease before that end: a renewal is due
// after a third, so an outage of a quarter passes unnoticed.
func deadlines(validUntil clock.Instant, ttl, grace time.Duration) (termBy, killBy clock.Instant) {
	margin := min(max(ttl/20, 50*time.Millisecond), time.Second)
	killBy = validUntil.Add(-margin)
	return max(killBy.Add(-grace), validUntil.Add(-ttl*3/10)), killBy
}

// readLease updates the deadlines, and begins a stop if one is due.
func (e *enforcer) readLease() {
	now := clock.Now()
	valid := e.Lease.ValidFor()
	// After a freeze a renewal may win the race with us, but the front may have
	// acted on the old deadline already.
	overdue := e.termBy != 0 && now >= e.termBy
	// The same lease gives a slightly different instant each time it is read.
	if termBy, killBy := deadlines(now.Add(valid), e.TTL, e.Grace); valid > 0 && killBy > e.killBy.Add(time.Millisecond) {
		e.termBy, e.killBy = termBy, killBy
	}
	if err := e.Lease.Err(); err != nil {
		e.stopFor(err)
	}
	if valid == 0 || overdue || now >= e.termBy {
		e.stopFor(ErrExpiring)
		e.killIn(min(e.Grace, e.TTL/3, clock.Until(e.killBy)))
	} else if now >= e.timeout {
		e.stopFor(ErrTimeout)
	}
}

// stopFor keeps the first cause.
func (e *enforcer) stopFor(cause error) {
	if e.cause == nil {
		e.cause = cause
		e.killIn(e.Grace)
		e.report(cause)
	}
}

func (e *enforcer) report(err error) {
	if e.Report != nil {
		e.Report(err)
	}
}

func (e *enforcer) killIn(grace time.Duration) {
	e.killAt = min(e.killAt, clock.Now().Add(max(grace, 0)))
}

func (e *enforcer) isStopping() bool { return e.killAt != never }

// act sends the signals that are due, and returns when to look again.
func (e *enforcer) act() clock.Instant {
	if !e.isStopping() {
		return min(e.termBy, e.timeout)
	}
	overdue := -clock.Until(e.killAt)
	if overdue < 0 {
		if !e.termSent {
			e.termSent = true
			e.tree.signal(syscall.SIGTERM, nil)
		}
		if clock.Until(e.termBy) > 0 {
			return min(e.killAt, e.termBy)
		}
		return min(e.killAt, e.killBy)
	}
	e.tree.kill(spareHelpers(overdue))
	if overdue > stubbornTime && !e.reported {
		e.reported = true
		e.report(ErrStubborn)
	}
	return clock.Now().Add(min(killPause+overdue/4, time.Second))
}

// sleepUntil also sets the alarm, which wakes this process even if it is frozen
// or the host was suspended.
func (e *enforcer) sleepUntil(wake clock.Instant) <-chan time.Time {
	e.alarm.set(wake)
	e.timer.Reset(clock.Until(wake))
	return e.timer.C
}

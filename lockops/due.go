package lockops

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

const (
	// earlyCall is how long before a tick a call counts for it, as clocks and timers differ a little.
	earlyCall = 5 * time.Second
	// runTextSize bounds the texts of a run together, so that 100 runs stay under 64 KiB.
	runTextSize = 240
)

// plan is a job as the history sees it: who runs what, and when it is due.
type plan struct {
	run      store.Run
	schedule *Schedule
	oncePer  time.Duration
	now      func() time.Time
	// isExclusive is false for a reader, even if the holder that it joins is exclusive.
	isExclusive bool
}

func (l *Locker) planFor(request *Request) plan {
	p := plan{schedule: request.Schedule, oncePer: request.OncePer, now: l.wallClock, isExclusive: request.isExclusive()}
	budget := runTextSize
	p.run.Host = shorten(self().Host, 64, &budget)
	p.run.User = shorten(self().User, 32, &budget)
	p.run.Command = shorten(request.Command, max(budget/2, budget-len(request.Note)), &budget)
	p.run.Note = shorten(request.Note, budget, &budget)
	if p.schedule != nil {
		p.run.Tick = store.Millis(p.schedule.Latest(p.now().Add(earlyCall)).UnixMilli())
	}
	return p
}

// shorten cuts text to take at most limit bytes as JSON, and takes those from budget.
func shorten(text string, limit int, budget *int) string {
	const ellipsis = "…"
	text = strings.ToValidUTF8(text, "?")
	size, fits := 0, 0
	for i, r := range text {
		if size <= limit-len(ellipsis) {
			fits = i
		}
		size += escapedSize(r)
		if size > limit {
			*budget -= limit
			return text[:fits] + ellipsis
		}
	}
	*budget -= size
	return text
}

// escapedSize is the most that either store's JSON makes of r.
func escapedSize(r rune) int {
	switch {
	case r < ' ' || r == 0x7f || strings.ContainsRune("<>&\u2028\u2029", r):
		return len(`\u0000`)
	case r == '"' || r == '\\' || r == '/':
		return len(`\/`)
	}
	return utf8.RuneLen(r)
}

// addTo makes a claim the request to run this job.
func (p plan) addTo(claim *store.Claim) {
	claim.Run, claim.Retain = &p.run, p.retention()
	// The tenth of slack lets OncePer be the period with which the job is called.
	claim.OncePer = store.ToMillis(p.oncePer / 10 * 9)
	if p.schedule != nil {
		claim.Schedule = p.schedule.String()
	}
}

// canBeSkipped reports whether a success keeps later calls from running the job.
func (p plan) canBeSkipped() bool { return p.schedule != nil || p.oncePer > 0 }

// retention is how long from now the history is needed, if that may be longer than usual.
func (p plan) retention() store.Millis {
	if p.schedule == nil {
		return store.ToMillis(p.oncePer)
	}
	now := p.now()
	return store.ToMillis(max(p.schedule.Next(now.Add(earlyCall)).Sub(now), 0)) + store.HistoryLife
}

// notDueError names the run that counted.
func (p plan) notDueError(key string, verdict store.Verdict) error {
	if p.schedule == nil {
		return store.Errorf(ErrAlreadyDone, "%q already succeeded in a run that started %s ago",
			key, roughly((verdict.Now - verdict.LastSuccess).Duration()))
	}
	done := verdict.Done
	next := p.schedule.Next(done.Tick.Time())
	local := func(m store.Millis) string { return m.Time().In(next.Location()).Format(time.RFC3339) }
	return store.Errorf(ErrAlreadyDone, "%q already succeeded for the tick %s (%s ran %q at %s); the next tick is %s",
		key, local(done.Tick), done.Host, done.Command, local(done.Started), next.Format(time.RFC3339))
}

func (w *waiter) noticeNewSchedule(replaced string) {
	if replaced != "" && !w.noticed && w.request.OnNotice != nil {
		w.noticed = true
		w.request.OnNotice(fmt.Sprintf("the schedule of %q was %q, and is now %q", w.hold.name, replaced, w.claim.Schedule))
	}
}

func skipReasonOf(err error) store.SkipReason {
	switch {
	case errors.Is(err, ErrHeld):
		return store.SkipHeld
	case errors.Is(err, ErrRevoked):
		return store.SkipReplaced
	case errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		return store.SkipInterrupted
	}
	return ""
}

// A job on several keys that is done must neither wait for its first key nor stop
// the job that has it. So the histories of all keys are read before any is asked for.

var errDueAfterAll = errors.New("the job has become due")

// seemsDone reports whether the job is due under none of its keys. If the store
// cannot tell, the attempts that follow will, or will say why not.
func (a *acquisition) seemsDone(ctx context.Context, keys []string, claim store.Claim) bool {
	if a.lookedAhead {
		return false
	}
	a.lookedAhead = true
	stored := make([]string, len(keys))
	for i, key := range keys {
		stored[i] = a.locker.config.Prefix + key
	}
	states, err := a.locker.store.Histories(ctx, stored, 1)
	return err == nil && !slices.ContainsFunc(states, func(state store.State) bool {
		earlier := store.RunVerdict{LastSuccess: state.History.Success, Done: state.History.Done}
		return claim.WhyNotDue(store.Verdict{Now: state.Now, RunVerdict: earlier}) == ""
	})
}

// skipKeys has each key confirm that the job is not due, and count the skip.
func (a *acquisition) skipKeys(ctx context.Context, lease *Lease, keys []string, claim store.Claim) (notDue error) {
	claim.SkipUnlessDue, claim.Queueing = true, store.StayOut
	var reason store.SkipReason
	for _, key := range keys {
		verdict, err := a.newWaiter(lease, key, pending(claim), nil).attempt(ctx)
		reason = claim.WhyNotDue(verdict)
		if err != nil || reason == "" {
			return errDueAfterAll
		}
		notDue = a.plan.notDueError(key, verdict)
	}
	lease.skip = reason
	return notDue
}

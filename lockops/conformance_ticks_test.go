package lockops_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
	"github.com/redlockctl/redlockctl/lockops"
)

const nightly = "CRON_TZ=Europe/Berlin 0 3 * * *"

func scheduled(t *testing.T, expression string) lockops.Request {
	t.Helper()
	schedule, err := lockops.ParseSchedule(expression)
	rig.Must(t, err)
	return lockops.Request{Schedule: schedule, Command: "./backup.sh"}
}

// at sets the host's clock.
func (c client) at(moment string) client {
	c.t.Helper()
	now, err := time.Parse(time.RFC3339, moment)
	rig.Must(c.t, err)
	c.StopClockAt(now)
	return c
}

func wantTick(t *testing.T, got time.Time, want string) {
	t.Helper()
	rig.Equal(t, "tick", got.UTC().Format(time.RFC3339), want)
}

var ticking = map[string]func(*testing.T, client){
	"a rerun serves its own day, and the next is untouched": func(t *testing.T, c client) {
		request := scheduled(t, nightly)
		c.at("2024-01-10T03:00:00+01:00").runJob(request, failure)
		wantTick(t, c.at("2024-01-10T09:00:00+01:00").runJob(request, success).Tick(), "2024-01-10T02:00:00Z")
		notice := c.at("2024-01-11T02:59:50+01:00").refuse(request, lockops.ErrAlreadyDone)
		rig.Contains(t, notice, "./backup.sh", "the next tick is 2024-01-11T03:00:00+01:00")
		c.wantSkips(1, "done")
		wantTick(t, c.at("2024-01-11T02:59:56+01:00").runJob(request, success).Tick(), "2024-01-11T02:00:00Z")
		c.at("2024-01-10T23:00:00+01:00").refuse(request, lockops.ErrAlreadyDone)
		c.awaitResults("succeeded succeeded failed")
		wantTick(t, c.history().DoneTick, "2024-01-11T02:00:00Z")
	},
	"a takeover does not cost the run of a short day": func(t *testing.T, c client) {
		c.at("2024-03-30T04:48:00+01:00").runJob(scheduled(t, nightly), success)
		c.at("2024-03-31T03:00:00+02:00").runJob(scheduled(t, nightly), success)
	},
	"only a scheduled success counts": func(t *testing.T, c client) {
		c.runJob(job, success)
		c.runJob(lockops.Request{Shared: true}, success)
		c.runJob(scheduled(t, nightly), lockops.Outcome{Stopped: true})
		c.runJob(scheduled(t, nightly), success)
	},
	"a waiter takes over from a failure, and not from a success": func(t *testing.T, c client) {
		request := scheduled(t, nightly)
		first := c.at("2024-01-10T03:00:00+01:00").take(request)
		wantTick(t, c.history().RunningTick, "2024-01-10T02:00:00Z")
		second, third, unscheduled := c.queue(request), c.queue(request), c.queue(job)
		rig.Must(t, first.Finish(t.Context(), failure))
		rig.Must(t, second.granted().Finish(t.Context(), success))
		third.failed(lockops.ErrAlreadyDone)
		unscheduled.granted()
		c.refuse(request, lockops.ErrAlreadyDone)
	},
	"a scheduled job inside another of its key counts": func(t *testing.T, c client) {
		request := scheduled(t, nightly)
		request.Enclosing = []string{c.at("2024-01-10T03:00:00+01:00").take(job).ID()}
		c.runJob(request, success)
		c.refuse(request, lockops.ErrAlreadyDone)
	},
	"a job is due if it is under any of its keys": func(t *testing.T, c client) {
		request := scheduled(t, nightly)
		c.at("2024-01-10T03:00:00+01:00").runJob(request, success)
		for _, keys := range [][]string{{"a", "k"}, {"k", "z"}} {
			request.Keys = keys
			c.runJob(request, success)
			c.refuse(request, lockops.ErrAlreadyDone)
		}
		c.awaitCount(0)
	},
	"a job on several keys that is done neither waits nor replaces": func(t *testing.T, c client) {
		request := scheduled(t, nightly)
		request.Keys = []string{"k", "z"}
		c.at("2024-01-10T03:00:00+01:00").runJob(request, success)
		other := c.take(job)
		c.refuse(request, lockops.ErrAlreadyDone)
		request.Replace, request.Wait = true, long
		c.refuse(request, lockops.ErrAlreadyDone)
		c.wantSkips(2, "done")
		rig.Must(t, other.Finish(t.Context(), success))
		c.awaitResults("succeeded succeeded")
	},
	"a reader does not hide how a scheduled job went": func(t *testing.T, c client) {
		c.runJob(dailyAt(t, 3), failure)
		c.runJob(lockops.Request{Shared: true}, success)
		c.runJob(lockops.Request{Slots: 2}, success)
		c.awaitResults("succeeded succeeded failed")
		health := c.status().Health(lockops.HealthLimits{Late: long, MaxAge: long})
		rig.Equal(t, "problems", fmt.Sprint(health.Problems), "[failing stale]")
	},
	"a clock that is far ahead cancels nothing": func(t *testing.T, c client) {
		ahead := time.Now().AddDate(1, 0, 0)
		c.StopClockAt(ahead)
		message := c.refuse(scheduled(t, "* * * * *"), lockops.ErrConfig)
		rig.Contains(t, message, "this host's clock", ahead.UTC().Format("2006-"), "the store's clock")
		rig.Equal(t, "schedule", c.history().Schedule, "")
		c.StopClockAt(time.Now().Add(5 * time.Minute))
		c.runJob(scheduled(t, "* * * * *"), success)
	},
	"a schedule is stored without a grant, and replaced with a notice": func(t *testing.T, c client) {
		var notices []string
		c.take(fixed)
		for _, expression := range []string{nightly, nightly, "CRON_TZ=UTC 0 4 * * *"} {
			request := scheduled(t, expression)
			request.OnNotice = func(notice string) { notices = append(notices, notice) }
			c.refuse(request, lockops.ErrHeld)
			rig.Equal(t, "schedule", c.history().Schedule, expression)
		}
		rig.Equal(t, "notices", len(notices), 1)
		rig.Contains(t, notices[0], nightly, "0 4 * * *")
	},
	"a job that is forgotten runs again": func(t *testing.T, c client) {
		c.runJob(scheduled(t, "0 0 1 1 *"), success)
		rig.Must(t, c.Forget(t.Context(), "k"))
		rig.Equal(t, "schedule", c.history().Schedule, "")
		c.runJob(scheduled(t, "0 0 1 1 *"), success)
		c.refuse(scheduled(t, "0 0 1 1 *"), lockops.ErrAlreadyDone)
	},
}

package metrics

import (
	"time"

	"github.com/redlockctl/redlockctl/lockops"
)

// family is one metric. Dashboards and alerts depend on the names. The help must not change
// either: node_exporter refuses two files that explain one metric in different words.
type family struct{ name, kind, help string }

var (
	lastSuccess  = &family{"redlockctl_last_success_timestamp_seconds", "gauge", "When the last successful run ended."}
	lastDuration = &family{"redlockctl_last_run_duration_seconds", "gauge", "How long the last finished run took."}
	lastRunOK    = &family{"redlockctl_last_run_success", "gauge", "1 if the last finished run succeeded, else 0."}
	nextTick     = &family{"redlockctl_next_tick_timestamp_seconds", "gauge", "When the schedule is next due."}
	overdue      = &family{"redlockctl_overdue", "gauge", "1 if a tick is late and has neither a success nor a run in progress, else 0."}
	unknown      = &family{"redlockctl_unknown", "gauge", "1 if the store cannot tell how the job is, else 0."}
	conflict     = &family{"redlockctl_conflict", "gauge", "1 if the job was called with two schedules in turn within the last day, else 0."}
	missed       = &family{"redlockctl_missed_ticks_total", "counter", "Ticks for which no run started, although the job was not running."}
	holders      = &family{"redlockctl_holders", "gauge", "How many hold the lock."}
	waiters      = &family{"redlockctl_waiters", "gauge", "How many wait for the lock."}
	heldFor      = &family{"redlockctl_held_seconds", "gauge", "How long the oldest holder has had the lock, or 0 if it is free."}
	runs         = &family{"redlockctl_runs_total", "counter", "Finished runs, by outcome."}
	skips        = &family{"redlockctl_skips_total", "counter", "Calls that did not run their job."}
	up           = &family{"redlockctl_up", "gauge", "1 if the store can be read, else 0."}
)

// keyFamilies are the metrics that have a key, in the order in which they are written.
var keyFamilies = [...]*family{
	lastSuccess, lastDuration, lastRunOK, nextTick, overdue, unknown, conflict, missed, holders, waiters, heldFor, runs, skips,
}

// outcomes all get a counter from the start, so that the first failure shows as an increase.
var outcomes = [...]lockops.Result{
	lockops.ResultSucceeded, lockops.ResultFailed, lockops.ResultStopped, lockops.ResultTimedOut, lockops.ResultLost, lockops.ResultVanished,
}

type sample struct {
	family  *family
	outcome lockops.Result
	value   float64
}

// samples are those of one key. What is not known has none.
type samples []sample

func (s *samples) add(f *family, value float64) { *s = append(*s, sample{family: f, value: value}) }

func samplesOf(status lockops.Status, late time.Duration) (s samples) {
	if status.IsJob() {
		s.addHealth(status, status.Health(lockops.HealthLimits{Late: late}))
	}
	if status.Err == nil {
		s.addLock(status)
	}
	if status.Err == nil || !status.History.IsEmpty() {
		s.addRuns(status)
	}
	return s
}

func (s *samples) addHealth(status lockops.Status, health lockops.Health) {
	isUnknown := health.Has(lockops.ProblemUnknown)
	// Whoever alerts on overdue alone must hear of a job that cannot be judged too.
	s.add(overdue, oneIf(health.Has(lockops.ProblemOverdue) || isUnknown))
	s.add(unknown, oneIf(isUnknown))
	if !health.NextTick.IsZero() {
		s.add(nextTick, unixSeconds(health.NextTick))
		s.add(conflict, oneIf(health.Has(lockops.ProblemConflict)))
		s.add(missed, float64(status.History.Missed.Total))
	}
}

func (s *samples) addLock(status lockops.Status) {
	s.add(holders, float64(len(status.Holders)))
	s.add(waiters, float64(len(status.Waiters)))
	s.add(heldFor, seconds(longestHold(status)))
}

func (s *samples) addRuns(status lockops.Status) {
	if success := status.History.LastSuccess; success != nil {
		s.add(lastSuccess, unixSeconds(success.Ended()))
	}
	if run := status.LastRun; run != nil {
		s.add(lastRunOK, oneIf(run.Result == lockops.ResultSucceeded))
		if run.Result != lockops.ResultVanished {
			s.add(lastDuration, seconds(run.Duration))
		}
	}
	for _, outcome := range outcomes {
		*s = append(*s, sample{runs, outcome, float64(status.History.Totals[outcome])})
	}
	s.add(skips, float64(status.History.Skips.Count))
}

func longestHold(status lockops.Status) (longest time.Duration) {
	for _, holder := range status.Holders {
		if !holder.Since.IsZero() {
			longest = max(longest, status.Now.Sub(holder.Since))
		}
	}
	return longest
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

func unixSeconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

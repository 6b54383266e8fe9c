// Package metrics writes the state of locks and jobs in Prometheus's text format.
package metrics

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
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
	holders      = &family{"redlockctl_holders", "gauge", "How many hold the lock."}
	waiters      = &family{"redlockctl_waiters", "gauge", "How many wait for the lock."}
	heldFor      = &family{"redlockctl_held_seconds", "gauge", "How long the oldest holder has had the lock, or 0 if it is free."}
	runs         = &family{"redlockctl_runs_total", "counter", "Finished runs, by outcome."}
	skips        = &family{"redlockctl_skips_total", "counter", "Calls that did not run their job."}
	up           = &family{"redlockctl_up", "gauge", "1 if the store can be read, else 0."}
)

// outcomes all get a counter from the start, so that the first failure shows as an increase.
var outcomes = [...]lockops.Result{
	lockops.ResultSucceeded, lockops.ResultFailed, lockops.ResultStopped, lockops.ResultTimedOut, lockops.ResultLost, lockops.ResultVanished,
}

type sample struct {
	family  *family
	outcome lockops.Result
	value   float64
}

// Page collects keys, since the format wants all samples of a metric together.
type Page struct {
	late    time.Duration
	prefix  string
	byLabel map[string][]sample
}

// NewPage is for the keys under one prefix, which may be empty. It calls a job overdue late after its tick.
func NewPage(late time.Duration, prefix string) *Page {
	return &Page{late: late, prefix: prefix, byLabel: map[string][]sample{}}
}

// Add takes the samples of a key. What is not known has no sample.
func (p *Page) Add(status lockops.Status) {
	var samples []sample
	add := func(f *family, value float64) { samples = append(samples, sample{family: f, value: value}) }
	if success := status.History.LastSuccess; success != nil {
		add(lastSuccess, unixSeconds(success.Ended()))
	}
	if run := status.LastRun; run != nil {
		add(lastRunOK, oneIf(run.Result == lockops.ResultSucceeded))
		if run.Result != lockops.ResultVanished {
			add(lastDuration, seconds(run.Duration))
		}
	}
	health := status.Health(lockops.HealthLimits{Late: p.late})
	if !health.NextTick.IsZero() {
		add(nextTick, unixSeconds(health.NextTick))
	}
	if status.History.Schedule != "" {
		// A schedule that cannot be read must raise an alarm too.
		add(overdue, oneIf(health.Has(lockops.ProblemOverdue) || health.ScheduleErr != nil))
	}
	add(holders, float64(len(status.Holders)))
	add(waiters, float64(len(status.Waiters)))
	add(heldFor, seconds(longestHold(status)))
	for _, outcome := range outcomes {
		samples = append(samples, sample{runs, outcome, float64(status.History.Totals[outcome])})
	}
	add(skips, float64(status.History.Skips.Count))
	p.byLabel[labelValue(status.Key)] = samples
}

// Write prints the page, in the order of the keys.
func (p *Page) Write(w io.Writer) error {
	// A bufio.Writer keeps its first error for Flush.
	text := bufio.NewWriter(w)
	keys, prefix := slices.Sorted(maps.Keys(p.byLabel)), labelValue(p.prefix)
	for _, f := range []*family{lastSuccess, lastDuration, lastRunOK, nextTick, overdue, holders, waiters, heldFor, runs, skips} {
		_, _ = text.WriteString(f.heading())
		for _, key := range keys {
			for _, s := range p.byLabel[key] {
				if s.family == f {
					_, _ = text.WriteString(s.line(key, prefix))
				}
			}
		}
	}
	if err := text.Flush(); err != nil {
		return fmt.Errorf("cannot write the metrics: %w", err)
	}
	return nil
}

// WriteUp prints whether the store can be read. That is for a server: a file is
// left as it is when the store is away, so it could only ever say yes.
func WriteUp(w io.Writer, prefix string, isUp bool) error {
	_, err := io.WriteString(w, up.heading()+sample{family: up, value: oneIf(isUp)}.line("", labelValue(prefix)))
	return err
}

func (f *family) heading() string {
	return fmt.Sprintf("# HELP %s %s\n# TYPE %s %s\n", f.name, f.help, f.name, f.kind)
}

// line takes values from labelValue, and leaves out a label that is empty.
func (s sample) line(key, prefix string) string {
	var labels []string
	for _, label := range [...]struct{ name, value string }{{"key", key}, {"outcome", string(s.outcome)}, {"prefix", prefix}} {
		if label.value != "" {
			labels = append(labels, label.name+`="`+label.value+`"`)
		}
	}
	series := s.family.name
	if len(labels) > 0 {
		series += "{" + strings.Join(labels, ",") + "}"
	}
	return series + " " + strconv.FormatFloat(s.value, 'f', -1, 64) + "\n"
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

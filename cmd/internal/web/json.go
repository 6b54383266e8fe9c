package web

import (
	"cmp"
	"net/url"
	"slices"
	"time"

	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/lockops"
)

// This file has all that the page is told, and page/data.js describes the same for the browser.
// Times are milliseconds by the store's clock. Users' text is escaped as for a terminal, so
// that it cannot hide or reorder what stands beside it. An owner token is never sent, since it releases a lock.

const (
	timelineLength = 24
	// mostProcesses is how many of a job's holders, and of its waiters, are named.
	mostProcesses = 10
)

type boardJSON struct {
	Page        uint32 `json:"page"`
	Pause       int64  `json:"pause"`
	ShowsOutput bool   `json:"showsOutput"`
	Error       string `json:"error,omitzero"`
	Hint        string `json:"hint,omitzero"`
	// Age is that of Jobs, and nil if the store has never been read.
	Age  *int64    `json:"age,omitzero"`
	Now  int64     `json:"now"`
	Jobs []jobJSON `json:"jobs"`
}

type jobJSON struct {
	ID          string            `json:"id"`
	Key         string            `json:"key"`
	IsJob       bool              `json:"isJob"`
	Problems    []lockops.Problem `json:"problems,omitzero"`
	Detail      string            `json:"detail,omitzero"`
	Running     bool              `json:"running,omitzero"`
	Schedule    string            `json:"schedule,omitzero"`
	NextTick    int64             `json:"nextTick,omitzero"`
	LastSuccess int64             `json:"lastSuccess,omitzero"`
	Missed      int               `json:"missed,omitzero"`
	HolderCount int               `json:"holderCount"`
	WaiterCount int               `json:"waiterCount"`
	Holders     []processJSON     `json:"holders,omitzero"`
	Waiters     []processJSON     `json:"waiters,omitzero"`
	// Timeline is nil until the job's runs have been read.
	Timeline []markJSON `json:"timeline,omitzero"`

	storedKey, version string
}

// callJSON is who asked for a lock. It is empty for a holder from another library.
type callJSON struct {
	Host    string `json:"host,omitzero"`
	User    string `json:"user,omitzero"`
	Command string `json:"command,omitzero"`
	Note    string `json:"note,omitzero"`
}

type processJSON struct {
	callJSON
	Since int64 `json:"since,omitzero"`
}

// markJSON is a run, or Count missed ticks in a row.
type markJSON struct {
	At       int64  `json:"at"`
	Outcome  string `json:"outcome"`
	Duration int64  `json:"duration,omitzero"`
	Count    int64  `json:"count,omitzero"`
}

type eventJSON struct {
	markJSON
	callJSON
	ExitCode *int  `json:"exitCode,omitzero"`
	Tick     int64 `json:"tick,omitzero"`
	// Until is the last of the missed ticks.
	Until  int64  `json:"until,omitzero"`
	Output string `json:"output,omitzero"`
}

type historyJSON struct {
	// Events has the newest first.
	Events      []eventJSON `json:"events"`
	LastFailure *eventJSON  `json:"lastFailure,omitzero"`
}

func jobToJSON(summary lockops.Status, options Options) jobJSON {
	if !options.ShowOutput {
		// The report would quote its last line.
		summary.History.LastFailure = nil
	}
	report := output.ReportOn(summary, options.Limits)
	job := jobJSON{
		ID: url.PathEscape(summary.Key), Key: output.Escape(summary.Key), storedKey: summary.Key, version: versionOf(summary),
		IsJob: summary.IsJob(), Missed: summary.History.Missed.LastDay,
		Schedule: output.Escape(summary.History.Schedule), NextTick: millis(report.NextTick),
		HolderCount: len(summary.Holders), WaiterCount: len(summary.Waiters),
		Running: slices.ContainsFunc(summary.Holders, func(holder lockops.Holder) bool { return holder.Running }),
	}
	// A lock that is only held, as by acquire, has no runs to judge.
	isOnlyHeld := !job.IsJob && job.HolderCount > 0 && report.Has(lockops.ProblemUnknown)
	if !report.OK() && !isOnlyHeld {
		job.Problems, job.Detail = report.Problems, output.Escape(output.ReportsToJSON([]output.JobReport{report})[0].Detail)
	}
	if success := summary.History.LastSuccess; success != nil {
		job.LastSuccess = millis(success.Ended())
	}
	for _, holder := range summary.Holders[:min(job.HolderCount, mostProcesses)] {
		process := cmp.Or(holder.Process, &lockops.Process{})
		job.Holders = append(job.Holders, processJSON{callToJSON(*process, options.ShowOutput), millis(holder.Since)})
	}
	for _, waiter := range summary.Waiters[:min(job.WaiterCount, mostProcesses)] {
		job.Waiters = append(job.Waiters, processJSON{callToJSON(waiter.Process, options.ShowOutput), millis(waiter.Since)})
	}
	return job
}

// rank puts the bad before the good, and within each, scheduled jobs before other keys.
func (j jobJSON) rank() (rank int) {
	if len(j.Problems) == 0 {
		rank += 2
	}
	if !j.IsJob {
		rank++
	}
	return rank
}

func callToJSON(process lockops.Process, showOutput bool) callJSON {
	call := callJSON{Host: output.Escape(process.Host), User: output.Escape(process.User)}
	if showOutput {
		call.Command, call.Note = output.Escape(process.Command), output.Escape(process.Note)
	}
	return call
}

func historyToJSON(status lockops.Status, showOutput bool) historyJSON {
	history := historyJSON{Events: []eventJSON{}}
	for _, event := range output.Timeline(status.History.Runs, status.History.Missed.Gaps) {
		if gap := event.Gap; gap != nil {
			mark := markJSON{At: millis(gap.First), Outcome: "missed", Count: gap.Count}
			history.Events = append(history.Events, eventJSON{markJSON: mark, Until: millis(gap.Last)})
		} else {
			history.Events = append(history.Events, runToJSON(*event.Run, showOutput))
		}
	}
	if failure := status.History.LastFailure; failure != nil && showOutput {
		history.LastFailure = new(runToJSON(*failure, showOutput))
		history.LastFailure.Output = output.EscapeLines(failure.Output)
	}
	return history
}

func runToJSON(run lockops.Run, showOutput bool) eventJSON {
	event := eventJSON{
		markJSON: markJSON{At: millis(run.Started), Outcome: output.Escape(string(run.Result)), Duration: run.Duration.Milliseconds()},
		callJSON: callToJSON(lockops.Process{Host: run.Host, User: run.User, Command: run.Command, Note: run.Note}, showOutput),
		Tick:     millis(run.Tick),
	}
	if run.HasExitCode() {
		event.ExitCode = new(run.ExitCode)
	}
	return event
}

// timeline has the latest events, oldest first.
func (h historyJSON) timeline() []markJSON {
	marks := []markJSON{}
	for _, event := range slices.Backward(h.Events[:min(len(h.Events), timelineLength)]) {
		marks = append(marks, event.markJSON)
	}
	return marks
}

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

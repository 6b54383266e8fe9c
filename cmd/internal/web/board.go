package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/lockops"
)

// historyReaders is how many jobs' runs are asked for at a time.
const historyReaders = 4

// board makes what the page shows, once for each reading. It asks the
// store for the runs of a job only if the job's summary shows that they have changed.
type board struct {
	reader *reader

	mu     sync.Mutex
	latest edition
}

// edition is the board for one reading. It never changes.
type edition struct {
	reading *reading
	// good is the latest reading without an error, if there was one. The jobs are from that.
	good *reading
	jobs document
	// pasts is by the jobs' IDs. It lacks those that have not been read yet.
	pasts map[string]past
}

// past is what has been read of one job's runs.
type past struct {
	version  string
	timeline []markJSON
	history  document
}

// versionOf changes whenever a run starts or ends, or a tick is missed.
func versionOf(summary lockops.Status) string {
	history := summary.History
	version := fmt.Sprint(history.Totals, history.Schedule, history.Missed.Total, len(summary.Holders))
	for _, run := range []*lockops.Run{summary.LastRun, history.Running} {
		if run != nil {
			version += fmt.Sprint(" ", run.Fence, run.Started.UnixMilli(), run.Result)
		}
	}
	return version
}

func (b *board) current() edition {
	b.mu.Lock()
	defer b.mu.Unlock()
	if reading := b.reader.current(); reading != b.latest.reading {
		b.latest = b.editionOf(reading)
	}
	return b.latest
}

func (b *board) editionOf(reading *reading) edition {
	next := edition{reading: reading, good: b.latest.good, pasts: b.latest.pasts}
	view := boardJSON{Page: pageDigest(), Pause: reading.pause.Milliseconds(), ShowsOutput: b.reader.options.ShowOutput, Jobs: []jobJSON{}}
	if reading.err == nil {
		next.good = reading
	} else {
		view.Error, view.Hint = output.Escape(reading.err.Error()), output.Escape(exit.HintOf(reading.err))
	}
	if next.good != nil {
		view.Age = new(time.Since(next.good.taken).Milliseconds())
		for _, summary := range next.good.summaries {
			view.Now = max(view.Now, millis(summary.Now))
			if !isRetired(summary) {
				view.Jobs = append(view.Jobs, jobToJSON(summary, b.reader.options))
			}
		}
	}
	slices.SortFunc(view.Jobs, func(a, b jobJSON) int { return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.Key, b.Key)) })
	if reading.err == nil {
		next.pasts = b.updatePasts(view.Jobs)
	}
	for i, job := range view.Jobs {
		view.Jobs[i].Timeline = next.pasts[job.ID].timeline
	}
	next.jobs = jsonDocument(view)
	return next
}

// isRetired reports a job that has left its crontab. A broken line that was mended would otherwise stay bad under its old name.
func isRetired(summary lockops.Status) bool {
	hadSchedule := summary.LastRun != nil && !summary.LastRun.Tick.IsZero()
	return hadSchedule && !summary.IsJob() && len(summary.Holders) == 0
}

// updatePasts goes through the jobs in order, so the bad ones have their runs first.
// Those for which there is no time keep what they had, until the next edition.
func (b *board) updatePasts(jobs []jobJSON) map[string]past {
	pasts := make(map[string]past, len(jobs))
	changed := make(chan jobJSON, len(jobs))
	for _, job := range jobs {
		old, isKnown := b.latest.pasts[job.ID]
		if isKnown {
			pasts[job.ID] = old
		}
		if old.version != job.version {
			changed <- job
		}
	}
	close(changed)

	began, limits := time.Now(), b.reader.limits
	ctx, cancel := context.WithTimeout(b.reader.ctx, limits.read)
	defer cancel()
	var mu sync.Mutex
	var readers sync.WaitGroup
	for range historyReaders {
		readers.Go(func() {
			for job := range changed {
				fresh, err := b.readPast(ctx, job)
				if err == nil {
					mu.Lock()
					pasts[job.ID] = fresh
					mu.Unlock()
				}
				if time.Since(began) >= limits.catchUp {
					return
				}
			}
		})
	}
	readers.Wait()
	return pasts
}

func (b *board) readPast(ctx context.Context, job jobJSON) (past, error) {
	status, err := b.reader.locker.History(ctx, job.storedKey)
	// A key that holds someone else's data has no runs to show, and asking again would not help.
	if err != nil && !errors.Is(err, lockops.ErrNotLock) {
		return past{}, err
	}
	history := historyToJSON(status, b.reader.options.ShowOutput)
	return past{job.version, history.timeline(), jsonDocument(history)}, nil
}

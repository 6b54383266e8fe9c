package web

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/redlockctl/redlockctl/cmd/internal/duration"
	"github.com/redlockctl/redlockctl/cmd/internal/metrics"
	"github.com/redlockctl/redlockctl/lockops"
)

// pausePerRead keeps a large store from being read more than a fifth of the time.
const pausePerRead = 4

// reader shares each reading of the store among all who ask.
type reader struct {
	// ctx ends with the server. A request's own would let one viewer spoil the reading of all.
	ctx     context.Context
	locker  *lockops.Locker
	options Options
	limits  limits

	mu     sync.Mutex
	latest *reading
}

// reading is the summary of every key at one moment, or why there is none. It never changes.
type reading struct {
	summaries []lockops.Status
	err       error
	taken     time.Time
	// pause is how long it stands for the store.
	pause   time.Duration
	metrics func() document
}

func (r *reader) current() *reading {
	asked := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.latest == nil || asked.Sub(r.latest.taken) >= r.latest.pause {
		next := r.read()
		r.logChange(next.err)
		r.latest = next
	}
	return r.latest
}

func (r *reader) read() *reading {
	began := time.Now()
	ctx, cancel := context.WithTimeout(r.ctx, r.limits.read)
	defer cancel()
	summaries, err := r.summaries(ctx)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("the store did not answer within %s", duration.Format(r.limits.read))
	}
	result := &reading{err: err, taken: time.Now(), pause: r.limits.pause}
	if err == nil {
		result.summaries, result.pause = summaries, max(r.limits.pause, pausePerRead*time.Since(began))
	}
	result.metrics = sync.OnceValue(func() document {
		return newDocument("text/plain; version=0.0.4; charset=utf-8", func(w io.Writer) { r.writeMetrics(w, result) })
	})
	return result
}

func (r *reader) summaries(ctx context.Context) (summaries []lockops.Status, err error) {
	if r.options.Keys != nil {
		return r.locker.Summaries(ctx, r.options.Keys()...)
	}
	err = r.locker.EachSummary(ctx, r.options.Glob, func(summary lockops.Status) error {
		summaries = append(summaries, summary)
		return nil
	})
	return summaries, err
}

// logChange leaves a first error to the caller of [Server.Check], who may end because of it.
func (r *reader) logChange(err error) {
	if r.options.Log == nil || r.latest == nil || r.ctx.Err() != nil {
		return
	}
	switch wasUp := r.latest.err == nil; {
	case wasUp && err != nil:
		r.options.Log("the store cannot be read: " + err.Error())
	case !wasUp && err == nil:
		r.options.Log("the store can be read again")
	}
}

// writeMetrics gives no old values while the store is down, since Prometheus would take them for new.
func (r *reader) writeMetrics(w io.Writer, from *reading) {
	_ = metrics.WriteUp(w, r.options.Prefix, from.err == nil)
	if from.err != nil {
		return
	}
	page := metrics.NewPage(r.options.Limits.Late, r.options.Prefix)
	for _, summary := range from.summaries {
		page.Add(summary)
	}
	_ = page.Write(w)
}

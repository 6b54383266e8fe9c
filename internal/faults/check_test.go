//go:build linux

package faults

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"
)

// span is one job, from its first record to its last.
type span struct {
	id          int
	key         string
	shared      bool
	slot, slots int
	fence       int64
	// launched is when its redlockctl was started.
	launched, start, end int64
}

func (s span) conflictsWith(other span) bool {
	return (!s.shared || !other.shared) && (s.slots == 0 || s.slot == other.slot)
}

// violations checks the jobs of one key.
func violations(spans []span) (found []string) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	// Of the earlier jobs of each kind, it is enough to know the one that ended last
	// and the one with the highest fence.
	type kind struct {
		shared bool
		slot   int
	}
	lastToEnd, highest := map[kind]span{}, map[kind]span{}
	for _, job := range spans {
		if job.slot >= max(job.slots, 1) {
			found = append(found, fmt.Sprintf("slot out of range: %+v", job))
		}
		for k, earlier := range lastToEnd {
			if job.conflictsWith(earlier) && job.start <= earlier.end {
				found = append(found, fmt.Sprintf("overlap by %d µs: %+v and %+v", (earlier.end-job.start)/1000, earlier, job))
			}
			if job.conflictsWith(earlier) && job.fence <= highest[k].fence {
				found = append(found, fmt.Sprintf("fence did not rise: %+v, then %+v", highest[k], job))
			}
		}
		own := kind{job.shared, job.slot}
		if job.end >= lastToEnd[own].end {
			lastToEnd[own] = job
		}
		if job.fence >= highest[own].fence {
			highest[own] = job
		}
	}
	if !fencesAreLinearizable(spans) {
		found = append(found, "the fences of "+spans[0].key+" fit no order of grants")
	}
	return found
}

// fencesAreLinearizable also covers jobs that may overlap: each was granted at
// some moment between its launch and its start, and fences rise in that order.
// Any part of a valid history is valid, so it checks windows that overlap.
func fencesAreLinearizable(spans []span) bool {
	const window = 1000
	rising := porcupine.Model{
		Init: func() any { return int64(0) },
		Step: func(last, _, fence any) (bool, any) { return fence.(int64) > last.(int64), fence },
	}
	for from := 0; from < len(spans); from += window / 2 {
		var grants []porcupine.Operation
		for _, job := range spans[from:min(from+window, len(spans))] {
			grants = append(grants, porcupine.Operation{Call: job.launched, Return: job.start, Output: job.fence})
		}
		if !porcupine.CheckOperations(rising, grants) {
			return false
		}
	}
	return true
}

func TestTheCheckerKnowsWhatEachModeAllows(t *testing.T) {
	first := span{fence: 5, launched: 1, start: 10, end: 20}
	for name, test := range map[string]struct {
		first, second span
		want          string
	}{
		"in turn":           {first, span{fence: 6, start: 21, end: 30}, ""},
		"overlapping":       {first, span{fence: 6, start: 19, end: 30}, "overlap"},
		"same fence":        {first, span{fence: 5, start: 21, end: 30}, "did not rise"},
		"reader and writer": {first, span{shared: true, fence: 6, start: 11, end: 12}, "overlap"},
		"readers":           {span{shared: true, fence: 5, start: 10, end: 20}, span{shared: true, fence: 4, start: 11, end: 12}, ""},
		"a later reader":    {span{shared: true, fence: 5, start: 10, end: 20}, span{shared: true, fence: 4, launched: 11, start: 12, end: 13}, "no order"},
		"two slots":         {span{slots: 2, fence: 5, start: 10, end: 20}, span{slots: 2, slot: 1, fence: 6, start: 11, end: 12}, ""},
		"one slot":          {span{slots: 2, fence: 5, start: 10, end: 20}, span{slots: 2, fence: 6, start: 11, end: 12}, "overlap"},
		"a third slot":      {span{slots: 2, fence: 5, start: 10, end: 20}, span{slots: 2, slot: 2, fence: 6, start: 11, end: 12}, "out of range"},
	} {
		got := strings.Join(violations([]span{test.first, test.second}), "\n")
		if !strings.Contains(got, test.want) || (test.want == "" && got != "") {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

package store

import (
	"cmp"
	"slices"
)

// The nodes of a quorum each miss some writes, so what they know of the past is merged.

// validity tells by its time whether a record still counts. A node that has missed
// the latest Forget still has older records, which are void.
type validity func(written Millis) bool

func validityOf(forgotten, latest Millis) validity {
	return func(written Millis) bool { return forgotten == latest || written > latest }
}

func endOf(run *Run) Millis { return run.Started + run.Duration }

func tickOrder(a, b Run) int { return cmp.Compare(a.Tick, b.Tick) }

// later compares runs that different nodes have timed, so the order must not rest on their clocks.
func later(best, other *Run, isValid validity, order func(a, b Run) int) *Run {
	if other != nil && isValid(endOf(other)) && (best == nil || order(*other, *best) > 0) {
		return other
	}
	return best
}

// MergePast gives verdict the latest success that any of the nodes' answers knows of.
func MergePast(verdict Verdict, answers []Verdict) Verdict {
	verdict.LastSuccess, verdict.Done = 0, nil
	for _, answer := range answers {
		verdict.Forgotten = max(verdict.Forgotten, answer.Forgotten)
		verdict.ReplacedSchedule = cmp.Or(verdict.ReplacedSchedule, answer.ReplacedSchedule)
	}
	for _, answer := range answers {
		isValid := validityOf(answer.Forgotten, verdict.Forgotten)
		if answer.LastSuccess != 0 && isValid(answer.LastSuccess) {
			// Each node has a clock of its own, so only the age carries over.
			verdict.LastSuccess = max(verdict.LastSuccess, verdict.Now-(answer.Now-answer.LastSuccess))
		}
		verdict.Done = later(verdict.Done, answer.Done, isValid, tickOrder)
	}
	return verdict
}

// MergeHistories makes one history of those of the nodes that answered, with at most
// that many runs. A run that never reported counts only if minCopies nodes have it:
// on fewer, it is left from an attempt that the quorum did not grant.
func MergeHistories(nodes []History, runs, minCopies int) (merged History) {
	for _, node := range nodes {
		merged.Forgotten = max(merged.Forgotten, node.Forgotten)
	}
	var all []Run
	for _, node := range nodes {
		isValid := validityOf(node.Forgotten, merged.Forgotten)
		merged.Granted = merged.Granted || node.Granted
		merged.LastRun = later(merged.LastRun, node.LastRun, isValid, StartOrder)
		merged.LastSuccess = later(merged.LastSuccess, node.LastSuccess, isValid, StartOrder)
		merged.Done = later(merged.Done, node.Done, isValid, tickOrder)
		if isValid(node.Success) {
			merged.Success = max(merged.Success, node.Success)
		}
		if node.Schedule != nil && isValid(node.Schedule.Changed) {
			merged.Schedule = mergeSchedules(merged.Schedule, *node.Schedule)
		}
		if node.Forgotten == merged.Forgotten {
			merged.takeCounts(node)
		}
		for _, run := range node.Runs {
			if isValid(endOf(&run)) {
				all = append(all, run)
			}
		}
	}
	merged.Runs = mergeRuns(all, minCopies)
	merged.Runs = merged.Runs[:min(runs, len(merged.Runs))]
	return merged
}

func mergeSchedules(best *Schedule, other Schedule) *Schedule {
	if best == nil {
		return &other
	}
	since := min(best.Since, other.Since)
	if best.Changed > other.Changed {
		other = *best
	}
	other.Since = since
	return &other
}

// takeCounts goes by the node that has seen most.
func (h *History) takeCounts(node History) {
	ours, theirs := h.Totals, node.Totals
	hasFewerUnfinished := theirs.Finished() == ours.Finished() && (ours.Begun == 0 || theirs.Begun < ours.Begun)
	if theirs.Finished() > ours.Finished() || (theirs.Begun > 0 && hasFewerUnfinished) {
		h.Totals = theirs
	}
	count := max(h.Skips.Count, node.Skips.Count)
	if node.Skips.Last > h.Skips.Last {
		h.Skips = node.Skips
	}
	h.Skips.Count = count
}

// mergeRuns keeps the copy of each run that knows most, and puts the newest first.
func mergeRuns(all []Run, minCopies int) (merged []Run) {
	// A loss corrects what a job first reported.
	finality := map[Result]int{ResultRunning: -1, ResultLost: 1}
	position, copies := map[string]int{}, map[string]int{}
	for _, run := range all {
		copies[run.ID]++
		if copies[run.ID] == 1 {
			position[run.ID], merged = len(merged), append(merged, run)
		} else if best := &merged[position[run.ID]]; finality[run.Result] > finality[best.Result] {
			*best = run
		}
	}
	merged = slices.DeleteFunc(merged, func(run Run) bool { return run.Result == ResultRunning && copies[run.ID] < minCopies })
	slices.SortStableFunc(merged, func(a, b Run) int { return StartOrder(b, a) })
	return merged
}

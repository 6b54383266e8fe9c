package store

// RunClaim is the part of a Claim that concerns the job to be run.
type RunClaim struct {
	// Run, if set, enters the history with the grant. The store adds ID, Started, Fence and Nested.
	Run *Run `json:"run,omitempty"`
	// Schedule is stored with the key, whatever the verdict. Run has its Tick.
	Schedule string `json:"schedule,omitempty"`
	// OncePer is how recent a success must be for the job not to be due.
	OncePer Millis `json:"once_per,omitempty"`
	// SkipUnlessDue answers a job that is not due with NotDue rather than a grant.
	SkipUnlessDue bool `json:"skip_unless_due,omitempty"`
	// Retain keeps the history for longer than HistoryLife.
	Retain Millis `json:"retain,omitempty"`
}

// RunVerdict is the part of a Verdict that tells of earlier runs.
type RunVerdict struct {
	// LastSuccess and Forgotten are History.Success and History.Forgotten.
	LastSuccess Millis `json:"last_success"`
	Forgotten   Millis `json:"forgotten"`
	// Done is History.Done, if the claim has a Schedule.
	Done *Run `json:"done"`
	// ReplacedSchedule is the schedule that the claim's has replaced, if any.
	ReplacedSchedule string `json:"replaced_schedule"`
	// Counted says that the refusal was counted as a skip, which only a lone store does.
	Counted bool `json:"counted"`
}

// WhyNotDue goes by the earlier runs that a verdict tells of. It is empty if the job is due.
func (c *RunClaim) WhyNotDue(verdict Verdict) SkipReason {
	switch {
	case c.Schedule != "" && verdict.Done != nil && verdict.Done.Tick >= c.Run.Tick:
		return SkipDone
	case c.OncePer > 0 && verdict.LastSuccess != 0 && verdict.Now-verdict.LastSuccess < c.OncePer:
		return SkipOncePer
	}
	return ""
}

// Outcome is how the job under a hold ended.
type Outcome struct {
	// Run is as in the claim, with Fence and Nested, for a store that lacks the entry.
	Run      Run    `json:"run"`
	Result   Result `json:"result"`
	Duration Millis `json:"duration"`
	ExitCode int    `json:"exit_code"`
	// Exclusive makes a success count for OncePer.
	Exclusive bool `json:"exclusive,omitempty"`
	// Started makes the minimum hold apply.
	Started bool `json:"started,omitempty"`
	// Killed drops the holds nested in this one too.
	Killed bool `json:"killed,omitempty"`
	// Retain keeps the history for longer than HistoryLife.
	Retain Millis `json:"retain,omitempty"`
}

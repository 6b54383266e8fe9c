package store

// Phase is a claim's part in a quorum's protocol. A lone store sees none.
type Phase string

// The phases.
const (
	// Vote asks for a grant that lapses after VoteLife unless it is confirmed.
	Vote Phase = "vote"
	// Confirm fixes the fence and slot that the quorum chose.
	Confirm Phase = "confirm"
	// Restore puts a hold that a majority still has back on a node that lost it.
	Restore Phase = "restore"
)

// Claim asks for a hold. Attempts of one acquisition share an ID.
type Claim struct {
	Key     string `json:"-"`
	ID      string `json:"id"`
	Attempt int    `json:"attempt"`
	// Owner equals ID unless the caller named one.
	Owner   string   `json:"owner"`
	Kind    Kind     `json:"kind"`
	Mode    Mode     `json:"mode"`
	Slots   int      `json:"slots,omitempty"`
	Layout  Layout   `json:"layout"`
	TTL     Millis   `json:"ttl"`
	MinHold Millis   `json:"min_hold,omitempty"`
	Who     Identity `json:"who"`
	// Parents are the holds of enclosing jobs, which the claim may re-enter.
	Parents []string `json:"parents,omitempty"`
	// Join requires that Owner holds the lock already and runs no other job.
	Join bool `json:"join,omitempty"`

	// Pending is for a key that is held while another is awaited. Repeating the
	// claim without it completes the hold.
	Pending bool `json:"pending,omitempty"`

	// Wait takes or keeps a place in the queue on refusal.
	Wait bool `json:"wait,omitempty"`
	// Ticket is the place from an earlier Verdict.
	Ticket int64 `json:"ticket,string,omitempty"`
	// Replace supersedes earlier waiters that have it set too.
	Replace bool `json:"replace,omitempty"`

	Phase Phase `json:"phase,omitempty"`
	Via   int   `json:"via,omitempty"`
	Fence int64 `json:"fence,string,omitempty"`
	Slot  int   `json:"slot"`
}

// Pinned reports whether the claim dictates its fence and slot. Such a claim
// was decided elsewhere, so it does not queue.
func (c *Claim) Pinned() bool { return c.Phase == Confirm || c.Phase == Restore }

// Verdict answers a Claim.
type Verdict struct {
	Granted bool   `json:"granted"`
	Now     Millis `json:"now"`
	// Holder is the caller if granted, else one of those in the way, if any.
	Holder *Holder `json:"-"`
	// Holders counts all holders.
	Holders int `json:"holders"`
	// Taken lists, in answer to a Vote, the slots that others have.
	Taken []int `json:"taken"`
	// LastSuccess is when the last successful job started, or 0.
	LastSuccess Millis `json:"last_success"`

	Ticket int64 `json:"ticket,string"`
	// Position is the place in the queue, from 1, or 0 outside it.
	Position int `json:"position"`
	// RetryIn is when to ask again if no event comes.
	RetryIn Millis `json:"retry_in"`
	// Transient says that only unfinished holds, or waiters who may be dead, are in the way.
	Transient bool `json:"transient"`
}

// Renewal extends the hold ID or, without one, the lease of Owner.
type Renewal struct {
	Key   string `json:"-"`
	ID    string `json:"id,omitempty"`
	Owner string `json:"owner,omitempty"`
	// TTL is 0 for the lease that was granted.
	TTL Millis `json:"ttl,omitempty"`
	Via int    `json:"via,omitempty"`
}

// Renewed answers a Renewal.
type Renewed struct {
	Now    Millis
	Holder Holder
}

// Release drops the hold ID, or that claim's place in the queue.
type Release struct {
	Key string `json:"-"`
	ID  string `json:"id"`
	// Owner drops a hold of that owner instead; ID then names this request. It is
	// the one named by Hold, or else the one that Holder.Releasable gives.
	Owner string `json:"owner,omitempty"`
	Hold  string `json:"hold,omitempty"`
	// Attempt only undoes that attempt's grant, and the claim may go on.
	Attempt int `json:"attempt,omitempty"`
	// Bar refuses the claim from now on, in case a request of it is still under way.
	Bar bool `json:"bar,omitempty"`
	// Outcome is nil if no job was tried.
	Outcome *Outcome `json:"outcome,omitempty"`
	// Nested says that the job ran inside another's hold, so it is no run of the key.
	Nested bool `json:"-"`
	// Witness has a quorum's node record Outcome even if it lacks the hold.
	Witness bool `json:"witness,omitempty"`
}

// Outcome is how the job under a hold ended.
type Outcome struct {
	Host     string `json:"host"`
	Duration Millis `json:"duration"`
	ExitCode int    `json:"exit_code"`
	// Started makes the minimum hold apply.
	Started bool `json:"started,omitempty"`
	// Killed drops the holds nested in this one too.
	Killed bool `json:"killed,omitempty"`
	// Retain keeps the history for longer than HistoryLife.
	Retain Millis `json:"retain,omitempty"`
}

// Severity is how far a Revocation goes.
type Severity string

// The severities.
const (
	// AskJobs tells jobs to stop, and leaves other holds alone.
	AskJobs Severity = "ask"
	// EvictIdle also removes every hold that is not a job.
	EvictIdle Severity = "evict-idle"
	// EvictAll removes jobs' holds too, without waiting for them.
	EvictAll Severity = "evict-all"
)

// Revocation names its targets, so that a late copy cannot hit the next holder.
type Revocation struct {
	Key      string   `json:"-"`
	Owners   []string `json:"-"`
	Severity Severity `json:"severity"`
	By       string   `json:"by"`
	// Replacer, if set, voids the revocation unless it is the latest Replace claim.
	Replacer string `json:"replacer,omitempty"`
}

// State is a lock as Inspect sees it.
type State struct {
	Key     string   `json:"-"`
	Now     Millis   `json:"now"`
	Holders []Holder `json:"-"`
	Waiters []Waiter `json:"waiters"`
	LastRun *Run     `json:"last_run"`
	Nodes   []Node   `json:"-"`
}

// Node is one node's view of a lock.
type Node struct {
	Address string
	Owners  []string
	Err     error
}

// WithNode returns the state as the view of the one node at address.
func (s State) WithNode(address string) State {
	node := Node{Address: address}
	for _, holder := range s.Holders {
		node.Owners = append(node.Owners, holder.Owner)
	}
	s.Nodes = []Node{node}
	return s
}

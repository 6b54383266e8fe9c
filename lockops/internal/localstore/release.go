package localstore

import (
	"cmp"
	"maps"
	"slices"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// maxReceipts keeps the record of a busy key small. Few are needed, since no
// request or reply can be delayed on its way to a file.
const maxReceipts = 8

// writeReceipt remembers a release. It makes room at the cost of the receipt that expires first.
func (l *lock) writeReceipt(id string, life store.Millis) {
	if l.Receipts == nil {
		l.Receipts = map[string]store.Millis{}
	}
	if len(l.Receipts) >= maxReceipts {
		delete(l.Receipts, slices.MinFunc(slices.Collect(maps.Keys(l.Receipts)), func(a, b string) int {
			return cmp.Compare(l.Receipts[a], l.Receipts[b])
		}))
	}
	l.Receipts[id] = l.now + life
}

func (l *lock) release(release store.Release) error {
	switch {
	case l.Receipts[release.ID] != 0:
		return nil
	case release.Owner != "":
		return l.releaseByOwner(release)
	}
	return l.releaseHold(release)
}

func (l *lock) releaseByOwner(release store.Release) error {
	holder, hold := l.findOwner(release.Owner)
	if holder == nil {
		return store.NotHeld(release.Key)
	}
	for i := len(holder.Holds) - 1; i >= 0 && hold == nil; i-- {
		if holder.Holds[i].Kind != store.Job {
			hold = &holder.Holds[i]
		}
	}
	if hold == nil || hold.Kind == store.Job {
		return store.HeldByJob(release.Key)
	}
	l.writeReceipt(release.ID, store.ReceiptLife)
	if hold.Kind == store.Tended {
		// This one must outlast the others, since its process may be slow to look.
		l.writeReceipt(hold.ID, 2*store.ReceiptLife+holder.TTL)
		l.notify(hold.ID, string(store.Check))
	}
	l.dropHold(holder, *hold, false)
	l.wakeNext()
	return nil
}

func (l *lock) releaseHold(release store.Release) error {
	holder, found := l.findHold(release.ID)
	outcome := release.Outcome
	defer l.wakeNext()
	l.dequeue(release.ID)
	if found == nil {
		if outcome != nil && outcome.Killed && (l.History.LastRun == nil || l.History.LastRun.Started <= l.now-outcome.Duration) {
			l.recordRun(outcome)
		}
		return store.NotHeld(release.Key)
	}
	hold := *found
	l.writeReceipt(release.ID, store.ReceiptLife)
	if outcome != nil && outcome.Killed {
		for _, nested := range slices.Clone(holder.Holds) {
			if slices.Contains(nested.Parents, hold.ID) {
				l.dropHold(holder, nested, false)
			}
		}
	}
	if outcome != nil && hold.Parents == nil {
		l.recordRun(outcome)
	}
	l.dropHold(holder, hold, outcome != nil && outcome.Started)
	return nil
}

func (l *lock) recordRun(outcome *store.Outcome) {
	started := l.now - outcome.Duration
	l.History.LastRun = &store.Run{Host: outcome.Host, Started: started, Duration: outcome.Duration, ExitCode: outcome.ExitCode}
	if outcome.ExitCode == 0 && !outcome.Killed {
		l.History.Success = started
		l.durable = l.durable || outcome.Retain > 0
	}
	l.keepHistory(max(store.HistoryLife, outcome.Retain))
}

func (l *lock) revoke(revocation store.Revocation) {
	for _, owner := range revocation.Owners {
		if holder := l.holderOf(owner); holder != nil {
			l.revokeHolder(holder, revocation)
		}
	}
	l.durable = revocation.Severity != store.AskJobs
	l.wakeNext()
}

func (l *lock) revokeHolder(holder *store.Holder, revocation store.Revocation) {
	var jobsEnd store.Millis
	for i, hold := range holder.Holds {
		if hold.Kind == store.Job && revocation.Severity != store.EvictAll {
			if hold.RevokedBy == "" {
				holder.Holds[i].RevokedBy = revocation.By
			}
			jobsEnd = max(jobsEnd, hold.Until)
			l.notify(hold.ID, string(store.Check))
		} else if revocation.Severity != store.AskJobs {
			l.notify(hold.ID, string(store.Removed)+" "+revocation.By)
		}
	}
	switch {
	case revocation.Severity == store.AskJobs:
	case jobsEnd != 0:
		holder.Holds = holder.Jobs()
		holder.Count, holder.Expires, holder.Keep = len(holder.Holds), jobsEnd, 0
	default:
		l.removeHolder(holder)
	}
}

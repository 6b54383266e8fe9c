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

// writeReceipt remembers a release. To make room it drops the oldest receipts,
// but none that was given a longer life: a process has yet to read that one.
func (l *lock) writeReceipt(id string, life store.Millis) {
	if l.Receipts == nil {
		l.Receipts = map[string]store.Millis{}
	}
	byAge := slices.SortedFunc(maps.Keys(l.Receipts), func(a, b string) int { return cmp.Compare(l.Receipts[a], l.Receipts[b]) })
	for _, old := range byAge[:max(len(byAge)-maxReceipts, 0)] {
		if l.Receipts[old] <= l.now+store.ReceiptLife {
			delete(l.Receipts, old)
		}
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
	holder := l.findOwner(release.Owner)
	if holder == nil {
		return store.NotHeld(release.Key)
	}
	hold := holder.Releasable(release.Owner)
	if hold == nil {
		return store.HeldByJob(release.Key)
	}
	l.writeReceipt(release.ID, store.ReceiptLife)
	if hold.Kind == store.Tended {
		// Its process may not look before its next renewal.
		l.writeReceipt(hold.ID, store.ReceiptLife+holder.TTL)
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
	if latest := l.History.Replacer; revocation.Replacer != "" && (latest == nil || latest.ID != revocation.Replacer) {
		return
	}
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

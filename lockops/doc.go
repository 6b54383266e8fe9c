// Package lockops takes, keeps and releases locks in Redis or in files. Its
// Redis locks are Redisson's, so the two exclude each other.
//
// [Open] returns a [Locker], and [Locker.Do] runs a function under a lock. That is
// all that most programs need. For more control, [Locker.Acquire] returns a [Lease],
// which renews itself until it is released. Work should then run under [Lease.Context].
//
// A few names are marked as serving the redlockctl command, as do the kind [Detached] and
// [Request.PID]. They stay, but a program should not need them.
//
// # Invariants
//
//   - [Lease.ValidFor] never overstates. It counts from before the request was
//     sent, less an allowance for drift, on a clock that runs through a suspend,
//     and it never waits on the network.
//   - A lease is handed out with at least two thirds of its time left.
//   - Every request to a store is safe to repeat. A lost reply neither counts a
//     hold twice nor drops two.
//   - Renewal, re-entry and a partial release never shorten a lease.
//   - A failed renewal is retried until the lease ends. "Not the owner" is final.
//   - Waiters are served in order of arrival, except that [Request.Replace] goes first.
//   - Several keys are taken in sorted order, so callers do not deadlock on each other.
//   - The fence of a key grows with every grant, even after the store has lost its
//     data, as long as the store's clock has not gone back.
//   - A key that holds other data is never changed.
//
// A lease cannot stop code that ignores it, and a store that forgets a lock may
// grant it twice. Check the fence at the resource where that matters.
package lockops

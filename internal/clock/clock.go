// Package clock reads the clock that leases are measured on. Unlike Go's
// monotonic clock it counts through a suspend, and all processes of a host
// share it.
package clock

import (
	"context"
	"time"
)

// Instant is the time since the host booted.
type Instant time.Duration

// Add returns the instant d after t.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Until returns the time left until t, which is negative once t has passed.
func Until(t Instant) time.Duration { return time.Duration(t - Now()) }

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

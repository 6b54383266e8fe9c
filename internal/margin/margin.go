// Package margin says how long before the end of a lease work must be stopped.
package margin

import "time"

// DefaultGrace is how long work gets to stop, unless it asks for another time.
const DefaultGrace = 10 * time.Second

// Kill is how long before the end of a lease KILL is sent, so that it has time to take effect.
func Kill(ttl time.Duration) time.Duration { return min(max(ttl/20, 50*time.Millisecond), time.Second) }

// Stop is how long before the end of a lease work is asked to stop. It is at most 0.3
// of the lease. A renewal is due once a third has passed, so the store can then be
// away for a quarter, and a retry still comes before the stop.
func Stop(ttl, grace time.Duration) time.Duration { return min(Kill(ttl)+min(grace, ttl), ttl*3/10) }

//go:build !linux || portable

package runner

import "github.com/redlockctl/redlockctl/internal/clock"

// alarm does nothing here: the front keeps the deadline of a frozen keeper.
type alarm struct{}

func (*alarm) set(clock.Instant) {}

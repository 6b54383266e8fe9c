package rig

import (
	"time"

	"golang.org/x/sys/unix"
)

// sleepUntil leaves the last stretch to the kernel, since Go's timers fire up to a
// millisecond late. That would double the delay of a short link.
func sleepUntil(due time.Time) {
	time.Sleep(time.Until(due) - 2*time.Millisecond)
	for left := time.Until(due); left > 0; left = time.Until(due) {
		span := unix.NsecToTimespec(left.Nanoseconds())
		_ = unix.Nanosleep(&span, nil)
	}
}

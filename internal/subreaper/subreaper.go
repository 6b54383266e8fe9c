// Package subreaper makes a process the parent of every orphan among its descendants,
// which is how a run finds all the processes of its job.
package subreaper

// refusal is set before main starts any goroutine, or by a command that runs no job.
var refusal error

// Refusal is the reason why Become has failed on a system that should allow it, or nil.
func Refusal() error { return refusal }

// Works reports whether this system has subreapers, as far as is known.
func Works() bool { return Exists && refusal == nil }

// Package runner runs a job so that none of its processes outlives a lease. It
// knows processes, signals and terminals, and nothing of locks.
//
// One process cannot clean up after its own kill -9, so there are two, and each
// watches the other. The front ([Front]) is what the caller started. It relays
// signals and exits as the job did. The keeper ([Attach]) is the same binary in
// a process group of its own. It has the lease, and as the job's parent and
// subreaper it finds every descendant.
//
// The build tag "portable" selects on Linux the code that macOS and FreeBSD use,
// so that tests can run it.
//
// Every name here is for the redlockctl command only. The package takes over the
// signals and children of the process that calls it, and importing it makes any
// program whose first argument is "run" start a keeper. The names stay because they
// were released; other programs should use package lockops.
package runner

// Package pair is the part of a run that must cost next to nothing: starting the
// second process, the messages between the two, and the front's quiet watch.
//
// It imports only packages that Go initialises first, and a test keeps it so. An
// ordinary run's front thus begins and ends in this package's init, and never
// pays for the start-up of TLS, Redis and the command line.
package pair

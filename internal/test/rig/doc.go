// Package rig starts processes, and real Redis servers on loopback, for tests, the fault
// run and the benchmarks. Everything that it starts ends with the test that asked for it.
package rig

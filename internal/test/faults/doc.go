// Package faults runs many redlockctl processes under a seeded schedule of faults.
// From the jobs' own records it checks that none overlapped, that callers made
// progress while a majority of the store was healthy, and that history is true.
// Run it with scripts/faults; a short run is part of scripts/test.
package faults

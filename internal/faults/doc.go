// Package faults runs many redlockctl processes under a seeded schedule of
// faults, and checks from the jobs' own records that none overlapped. Run it with
// scripts/faults; a short run is part of scripts/test.
package faults

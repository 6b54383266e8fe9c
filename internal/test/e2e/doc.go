// Package e2e tests the real binary as processes: signals, terminals, kills and
// outages. The scripts in testdata/ at the top of the repository run here too.
package e2e

// Package bench compares redlockctl with its first release, flock, etcdctl and a
// redsync wrapper, and prints the tables of docs/performance.md. Run it with
// scripts/bench, which installs them.
package bench

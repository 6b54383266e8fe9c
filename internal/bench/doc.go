// Package bench compares redlockctl with flock, etcdctl and a redsync wrapper.
// Run it with scripts/bench, which installs them.
package bench

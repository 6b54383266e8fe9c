// Package bench compares redlockctl with flock, etcdctl, a redsync wrapper, Debian's cron
// and its own releases. It has the marks that the project sets itself, and writes the
// tables of docs/performance.md. Run it with scripts/bench, which installs the others.
package bench

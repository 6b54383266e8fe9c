// Package interop runs Redisson, redsync and redis-py against the real binary.
// Run it with scripts/interop, which installs them.
package interop

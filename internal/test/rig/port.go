package rig

import (
	"context"
	"math/rand/v2"
	"net"
	"strconv"
	"syscall"
	"testing"
)

// busOffset is how far above its port a Cluster node has its bus.
const busOffset = 10000

// FreePort returns a port that stays ours while its server restarts: it is below
// those of outgoing connections, and a UDP socket reserves it against other tests.
func FreePort(t testing.TB) int {
	t.Helper()
	var config net.ListenConfig
	isFree := func(port int) bool {
		// A child that is forked meanwhile would keep the port for a moment.
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
		listener, err := config.Listen(context.Background(), "tcp", Loopback(port))
		return err == nil && listener.Close() == nil
	}
	for range 1000 {
		port := 10000 + rand.N(busOffset)
		reservation, err := config.ListenPacket(context.Background(), "udp", Loopback(port))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = reservation.Close() })
		if isFree(port) && isFree(port+busOffset) {
			return port
		}
	}
	t.Fatal("found no free port")
	return 0
}

// Loopback returns the address of a port on this host.
func Loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

//go:build amd64 || arm64

package pair

import (
	"syscall"
	"unsafe"
)

// On a terminal the job shares the front's process group, so Ctrl-C has reached
// it already and must not be passed on, while kill -INT must. Only si_code tells
// the two apart, and os/signal drops it. So the handler is a few instructions of
// assembly, which send the signal to a socket as one byte. That also spares each
// process the three threads that os/signal starts.

// relayLink is read by the handler.
var relayLink uintptr //nolint:unused // see above

func relayHandler() uintptr

type sigaction struct {
	handler uintptr
	// The flags, restorer and mask are those of Go's own handler.
	_ [3]uint64
}

// replaced has the actions that Relay replaced.
var replaced = map[syscall.Signal]sigaction{}

func rtSigaction(sig syscall.Signal, set, get *sigaction) {
	const maskSize = 8
	_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGACTION,
		uintptr(sig), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(get)), maskSize, 0, 0)
}

// Relay sends each of the signals to link from now on. A process can have one
// such link. A HUP or INT that the caller had us ignore, as nohup does, stays
// ignored, which the job inherits. For the others Go has already erased that.
func Relay(link Link, signals ...syscall.Signal) {
	const ignored = 1
	var action sigaction
	rtSigaction(syscall.SIGTERM, nil, &action)
	relayLink, action.handler = uintptr(link), relayHandler()
	for _, sig := range signals {
		var before sigaction
		if rtSigaction(sig, nil, &before); before.handler != ignored {
			replaced[sig] = before
			rtSigaction(sig, &action, nil)
		}
	}
}

// StopRelaying gives the signals back to Go.
func StopRelaying() {
	for sig, action := range replaced {
		rtSigaction(sig, &action, nil)
	}
}

//go:build amd64 || arm64

package runner

import (
	"sync/atomic"
	"syscall"
	"unsafe"
)

// On a terminal the job shares our process group, so Ctrl-C has reached it
// already and must not be relayed, while kill -INT must. Only si_code tells the
// two apart, and os/signal drops it. So a few instructions of assembly note it
// down and then jump to Go's own handler.

// sentByKernel is SI_KERNEL.
const sentByKernel = 0x80

// Shared with the assembly.
var (
	signalCodes    [65]int32
	runtimeHandler uintptr
)

func noteOriginAddress() uintptr

type sigaction struct {
	handler uintptr
	_       [3]uint64
}

func rtSigaction(sig syscall.Signal, set, get *sigaction) bool {
	const maskSize = 8
	_, _, errno := syscall.RawSyscall6(syscall.SYS_RT_SIGACTION,
		uintptr(sig), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(get)), maskSize, 0, 0)
	return errno == 0
}

// trackOrigins must follow signal.Notify.
func trackOrigins() {
	const ignored = 1
	for _, sig := range keyboardSignals {
		var action sigaction
		if rtSigaction(sig, nil, &action) && action.handler > ignored {
			runtimeHandler, action.handler = action.handler, noteOriginAddress()
			rtSigaction(sig, &action, nil)
		}
	}
}

func cameFromTerminal(sig syscall.Signal) bool {
	return atomic.LoadInt32(&signalCodes[sig]) == sentByKernel
}

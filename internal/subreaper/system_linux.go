//go:build !portable

package subreaper

import (
	"syscall"
	"unsafe"
)

// Exists says that this kind of system has subreapers.
const Exists = true

// Become makes this process a subreaper. Some sandboxes and emulators refuse that, and
// some only pretend to agree.
func Become() {
	const set, get = 36, 37
	_, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, set, 1, 0)
	if errno != 0 {
		refusal = errno
		return
	}
	var isSet int32
	_, _, errno = syscall.RawSyscall(syscall.SYS_PRCTL, get, uintptr(unsafe.Pointer(&isSet)), 0)
	if errno == 0 && isSet == 0 {
		refusal = syscall.ENOSYS
	}
}

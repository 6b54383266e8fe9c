package pair

import (
	"os"
	"strconv"
	"syscall"
	"time"
	"unsafe"
)

func setName(name string) {
	text := []byte(name + "\x00")
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_NAME, uintptr(unsafe.Pointer(&text[0])), 0)
}

// ownExecutable is this very binary, even after an upgrade has replaced its file.
func ownExecutable() (string, error) {
	const self, executable = "/proc/self/exe", 1
	if syscall.Access(self, executable) != nil {
		// Without /proc, a path that we were started by is all that there is.
		return os.Args[0], nil
	}
	return self, nil
}

// BecomeSubreaper makes orphans among our descendants our children.
func BecomeSubreaper() {
	const setChildSubreaper = 36
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, setChildSubreaper, 1, 0)
}

// ownChildren reads /proc only in the rare case that there is something to find.
func ownChildren() string {
	if _, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); err != nil {
		return ""
	}
	pid := strconv.Itoa(os.Getpid())
	list, _ := os.ReadFile("/proc/" + pid + "/task/" + pid + "/children")
	return string(list)
}

func awaitReadable(fd int, patience time.Duration) (bool, error) {
	const pollIn = 1
	request := struct {
		fd               int32
		events, happened int16
	}{fd: int32(fd), events: pollIn}
	timeout := syscall.NsecToTimespec(int64(patience))
	ready, _, errno := syscall.Syscall6(syscall.SYS_PPOLL, uintptr(unsafe.Pointer(&request)), 1, uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	if errno != 0 {
		return false, errno
	}
	return ready > 0, nil
}

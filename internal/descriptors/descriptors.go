// Package descriptors keeps what our caller left open from a process that outlives the
// call. Such a process would otherwise hold the caller's pipes and file locks.
package descriptors

import (
	"os"
	"slices"
	"strconv"
	"syscall"
)

const (
	firstExtra = 3
	// mostTried bounds the time that a limit of a billion would cost.
	mostTried = 1 << 20
)

// KeepFromChildren marks every descriptor above stderr to be closed on exec.
func KeepFromChildren() {
	for _, directory := range []string{"/proc/self/fd", "/dev/fd"} {
		if open, complete := listed(directory); complete {
			for _, fd := range open {
				syscall.CloseOnExec(fd)
			}
			return
		}
	}
	limit := syscall.Rlimit{Cur: mostTried}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	for fd := firstExtra; fd < int(min(limit.Cur, mostTried)); fd++ {
		syscall.CloseOnExec(fd)
	}
}

// listed returns the descriptors above stderr that a directory names. A true listing has
// the one that reads it. FreeBSD's /dev/fd has only 0 to 2, unless fdescfs is mounted.
func listed(directory string) (open []int, complete bool) {
	reader, err := os.Open(directory)
	if err != nil {
		return nil, false
	}
	defer func() { _ = reader.Close() }()
	names, err := reader.Readdirnames(-1)
	for _, name := range names {
		if fd, _ := strconv.Atoi(name); fd >= firstExtra {
			open = append(open, fd)
		}
	}
	return open, err == nil && slices.Contains(open, int(reader.Fd()))
}

package runner

import (
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/redlockctl/redlockctl/internal/clock"
)

const hasSubreaper = true

// The name belongs to the first thread, on which only init is sure to run.
func init() {
	if len(os.Args) > 0 && os.Args[0] == helperName {
		name := []byte(helperName + "\x00")
		_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(&name[0])), 0)
	}
}

func becomeSubreaper() { _ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

// dieWithParent covers the job's main process if both of ours are killed. It
// follows the parent thread, which Go never ends unless a goroutine locks it.
func dieWithParent(process *syscall.SysProcAttr) { process.Pdeathsig = syscall.SIGKILL }

// ownExecutable is this very binary, even after an upgrade has replaced its file.
func ownExecutable() (string, error) {
	if unix.Access("/proc/self/exe", unix.X_OK) == nil {
		return "/proc/self/exe", nil
	}
	return findCommand(os.Args[0])
}

// alarm is a kernel timer that sends us SIGCONT. That thaws a frozen process,
// and unlike Go's timers it counts the time that the host was suspended.
type alarm struct {
	id      int32
	created bool
}

func (a *alarm) set(at clock.Instant) {
	if !a.created {
		event := struct {
			_      uintptr
			signal int32
			_      [60]byte
		}{signal: int32(syscall.SIGCONT)}
		_, _, errno := syscall.RawSyscall(unix.SYS_TIMER_CREATE,
			unix.CLOCK_BOOTTIME, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&a.id)))
		if a.created = errno == 0; !a.created {
			return
		}
	}
	when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(at))}
	_, _, _ = syscall.RawSyscall6(unix.SYS_TIMER_SETTIME,
		uintptr(a.id), unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&when)), 0, 0, 0)
}

// awaitExit returns when pid ends. It reports false at once if the kernel cannot tell us.
func awaitExit(pid int) bool {
	fd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return errors.Is(err, syscall.ESRCH)
	}
	defer func() { _ = syscall.Close(fd) }()
	for {
		if _, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1); !errors.Is(err, syscall.EINTR) {
			return err == nil
		}
	}
}

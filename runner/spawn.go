package runner

import (
	"fmt"
	"os"
	"strconv"
	"syscall"
)

// helperName is what ps shows for the processes that we start. It does not
// contain the program's name, so that killing by name leaves them to clean up.
const helperName = "redlock-keeper"

// The roles of a helper, as its first argument.
const (
	roleKeeper   = "run"
	roleDetached = "while-pid"
)

// spawn starts this binary as a helper, and returns our end of a link to it.
// Everything else travels over the link, since arguments show in ps.
//
// The helper's end keeps whatever free number it got, so the descriptors that
// our caller passed stay where they are.
func spawn(role string, attributes *syscall.ProcAttr) (pid int, link *os.File, err error) {
	executable, err := ownExecutable()
	if err != nil {
		return 0, nil, fmt.Errorf("cannot find this program's file: %w", err)
	}
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return 0, nil, fmt.Errorf("cannot start a second process: %w", err)
	}
	syscall.CloseOnExec(ends[0])
	attributes.Env = os.Environ()
	pid, err = syscall.ForkExec(executable, []string{helperName, role, strconv.Itoa(ends[1])}, attributes)
	_ = syscall.Close(ends[1])
	if err != nil {
		_ = syscall.Close(ends[0])
		return 0, nil, fmt.Errorf("cannot start a second process: %w", err)
	}
	return pid, os.NewFile(uintptr(ends[0]), "link"), nil
}

// linkToParent returns nil unless spawn started this process in that role.
func linkToParent(role string) *os.File {
	if len(os.Args) != 3 || os.Args[0] != helperName || os.Args[1] != role {
		return nil
	}
	fd, err := strconv.Atoi(os.Args[2])
	if err != nil {
		return nil
	}
	syscall.CloseOnExec(fd)
	_ = syscall.SetNonblock(fd, true)
	return os.NewFile(uintptr(fd), "link")
}

// exit is how a child ended.
type exit struct {
	status syscall.WaitStatus
	// alone says that we had no other child left by then.
	alone bool
}

// code is the exit code as a shell would report it.
func (e exit) code() int {
	if e.status.Signaled() {
		return 128 + int(e.status.Signal())
	}
	return e.status.ExitStatus()
}

// reap collects all children, adopted ones too. It reports the exit of main, and
// closes childless when none is left.
func reap(main int) (exited <-chan exit, childless <-chan struct{}) {
	exits, none := make(chan exit, 1), make(chan struct{})
	go func() {
		defer close(none)
		for {
			var status syscall.WaitStatus
			pid, err := syscall.Wait4(-1, &status, 0, nil)
			if pid == main {
				for pid > 0 {
					pid, err = syscall.Wait4(-1, nil, syscall.WNOHANG, nil)
				}
				exits <- exit{status, err == syscall.ECHILD}
				main = 0
			}
			if err == syscall.ECHILD {
				return
			}
		}
	}()
	return exits, none
}

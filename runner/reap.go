package runner

import "syscall"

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

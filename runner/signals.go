package runner

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var (
	// stopSignals go to the whole tree, and end the wait for a lock.
	stopSignals = []os.Signal{syscall.SIGTERM, syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT}
	// otherSignals go to the job's main process only.
	otherSignals = []os.Signal{syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGWINCH, syscall.SIGALRM}
	// keyboardSignals are those that a terminal sends to its whole foreground group.
	keyboardSignals = []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGWINCH}
)

func isStop(sig syscall.Signal) bool { return slices.Contains(stopSignals, os.Signal(sig)) }

// catch leaves alone a signal that the caller had us ignore, as nohup does. A
// handler would not survive the exec of the job, but ignoring does.
func catch(c chan<- os.Signal, signals ...os.Signal) {
	signal.Notify(c, slices.DeleteFunc(slices.Clone(signals), signal.Ignored)...)
}

// Interrupted is the cause of a context that a signal has ended.
type Interrupted syscall.Signal

func (i Interrupted) Error() string { return "interrupted by " + unix.SignalName(syscall.Signal(i)) }

// UntilSignal returns a context that TERM, HUP, INT or QUIT ends. A broken pipe
// then no longer ends the process either.
func UntilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	signals := make(chan os.Signal, 1)
	catch(signals, stopSignals...)
	catch(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		select {
		case sig := <-signals:
			cancel(Interrupted(sig.(syscall.Signal)))
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// DieOfInterrupt ends this process by SIGINT. A shell stops a loop on Ctrl-C
// only if the command died of it; exit code 130 is not enough. It returns if
// the process cannot die that way.
func DieOfInterrupt() {
	if os.Getpid() == 1 {
		return
	}
	signal.Reset(syscall.SIGINT)
	if syscall.Kill(os.Getpid(), syscall.SIGINT) == nil {
		time.Sleep(time.Second)
	}
}

// foregroundGroup returns the process group that has our controlling terminal.
// ok is false if we have none.
func foregroundGroup() (group int, ok bool) {
	tty, err := syscall.Open("/dev/tty", syscall.O_RDONLY|syscall.O_NOCTTY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if errors.Is(err, syscall.ENXIO) {
		return 0, false
	} else if err != nil {
		// A chroot may lack the device, though stdin is the terminal.
		group, err = unix.IoctlGetInt(0, unix.TIOCGPGRP)
		return group, err == nil
	}
	defer func() { _ = syscall.Close(tty) }()
	group, err = unix.IoctlGetInt(tty, unix.TIOCGPGRP)
	return group, err == nil
}

// InForeground reports whether what this process draws on the terminal is
// wanted: whether it, or for a keeper its front, is not a background job.
func InForeground() bool {
	group, ok := foregroundGroup()
	own := syscall.Getpgrp()
	if os.Args[0] == helperName {
		own, _ = syscall.Getpgid(os.Getppid())
	}
	return !ok || group == own
}

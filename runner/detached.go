package runner

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/internal/descriptors"
	"github.com/redlockctl/redlockctl/runner/internal/pair"
)

// CheckProcess returns an error unless pid is a process that we could stop.
func CheckProcess(pid int) error {
	if pid <= 0 || pid > 1<<22 {
		return fmt.Errorf("%d is not a process ID", pid)
	}
	err := syscall.Kill(pid, 0)
	if p, ok := snapshot().get(pid); errors.Is(err, syscall.ESRCH) || (ok && p.dead) {
		return fmt.Errorf("there is no process %d", pid)
	} else if err != nil {
		return fmt.Errorf("process %d belongs to another user, so it could not be stopped if the lock were lost", pid)
	}
	return nil
}

// Detach starts a process in a session of its own, with none of our descriptors,
// and gives it orders. It returns what that process passes to [Detached.Ready].
func Detach(orders []byte) error {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { _ = null.Close() }()
	descriptors.KeepFromChildren()
	_, link, err := pair.Start(pair.RoleDetached, &syscall.ProcAttr{
		Dir: "/", Files: []uintptr{null.Fd(), null.Fd(), null.Fd()}, Sys: &syscall.SysProcAttr{Setsid: true},
	})
	if err != nil {
		return err
	}
	defer func() { _ = syscall.Close(int(link)) }()
	_ = pair.Send(link, pair.Message{Kind: pair.KindStart, Data: orders})
	answer, err := pair.Receive(link)
	if err != nil {
		return errors.New("the background process ended before it took over")
	} else if len(answer.Data) > 0 {
		return errors.New(string(answer.Data))
	}
	return nil
}

// Detached is this process in the role that [Detach] gave it.
type Detached struct {
	Orders []byte
	link   *os.File
}

// AttachDetached returns nil unless [Detach] started this process.
func AttachDetached() *Detached {
	link := pair.LinkToParent(pair.RoleDetached)
	if link == nil {
		return nil
	}
	start, _ := pair.Receive(link)
	return &Detached{Orders: start.Data, link: link}
}

// Ready lets [Detach] return err.
func (d *Detached) Ready(err error) {
	answer := pair.Message{Kind: pair.KindOver}
	if err != nil {
		answer.Data = []byte(err.Error())
	}
	_ = pair.Send(d.link, answer)
	_ = d.link.Close()
}

// Guard calls Ready, and then holds pid and its descendants to the terms. It
// returns when pid has ended, or when the lease ends with the error dismissal,
// or else when it has stopped them all.
//
// It outlasts TERM and the like, since pid would run on without a lease.
func (d *Detached) Guard(pid int, terms Terms, dismissal error) {
	e := newEnforcer(&tree{}, terms)
	e.tree.follow(pid, false)
	woken, ended := make(chan os.Signal, 1), make(chan struct{})
	catch(woken, append([]syscall.Signal{syscall.SIGCONT}, fatalSignals...)...)
	d.Ready(nil)
	go func(ended chan<- struct{}) {
		defer close(ended)
		for !awaitExit(pid) && CheckProcess(pid) == nil {
			time.Sleep(pollPause)
		}
	}(ended)
	for sleeper := new(sleeper); ; {
		e.readLease()
		if errors.Is(e.cause, dismissal) {
			return
		}
		wake := e.act()
		if e.isStopping() {
			if e.abandoned || len(e.tree.members()) == 0 {
				return
			}
			wake, ended = min(wake, clock.Now().Add(pollPause)), nil
		}
		select {
		case <-sleeper.sleepUntil(wake):
		case <-woken:
		case <-e.Lease.Changed():
		case <-ended:
			return
		}
	}
}

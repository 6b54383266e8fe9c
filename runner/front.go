package runner

import (
	"bufio"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
)

const (
	// catchUpTime lets a front that was itself frozen read the newer deadlines
	// before it acts on an old one.
	catchUpTime = 20 * time.Millisecond
	// keeperPatience is how long a keeper that missed a deadline has to finish.
	keeperPatience = time.Second
	// killPatience is how long the front, which cannot renew, tries to kill a job.
	killPatience = 5 * time.Second
)

// Exit is how the front should end.
type Exit struct {
	Code int
	// Interrupted asks for [DieOfInterrupt].
	Interrupted bool
	// KeeperDied says that the keeper was killed or crashed.
	KeeperDied bool
	// JobKilled says that the job was still running then, after Duration.
	JobKilled bool
	Duration  time.Duration
	// Receipt is [Job.Receipt] if all of that job is dead now, so that its lease
	// can be released.
	Receipt []byte
}

type front struct {
	keeper int
	link   *os.File
	outbox chan message
	tree   *tree

	// receipt is set while a job may be running.
	receipt         []byte
	began, deadline clock.Instant
	backstop        *time.Timer
	strikes         int

	gotInterrupt, jobHandledInterrupt bool
}

// Front starts a keeper, gives it args, and returns when it has ended.
func Front(args []string) (Exit, error) {
	becomeSubreaper()
	// Inside a PID namespace our group may have no number that the job could
	// join. The keeper then stays in it until the job has inherited it.
	keeper, link, err := spawn(roleKeeper, &syscall.ProcAttr{
		Files: []uintptr{0, 1, 2},
		Sys:   &syscall.SysProcAttr{Setpgid: syscall.Getpgrp() != 0},
	})
	if err != nil {
		return Exit{}, err
	}
	f := &front{keeper: keeper, link: link, tree: &tree{adopted: true}, backstop: time.NewTimer(0)}
	f.backstop.Stop()
	f.tree.disownChildrenBut(keeper)

	signals := make(chan os.Signal, 16)
	catch(signals, append(otherSignals, stopSignals...)...)
	catch(make(chan os.Signal, 1), syscall.SIGPIPE)
	if _, ok := foregroundGroup(); ok {
		trackOrigins()
	}
	// The keeper does nothing before this, so no signal can be missed. If it is
	// dead already, its exit says so.
	_ = send(link, message{kind: kindStart, data: []byte(strings.Join(args, "\x00"))})
	return f.watch(signals), nil
}

func (f *front) watch(signals <-chan os.Signal) Exit {
	messages := make(chan message, 16)
	go func() {
		defer close(messages)
		for reader := bufio.NewReader(f.link); ; {
			m, err := receive(reader)
			if err != nil {
				return
			}
			messages <- m
		}
	}()
	f.outbox = make(chan message, 64)
	go func() {
		for m := range f.outbox {
			_ = send(f.link, m)
		}
	}()
	exited, _ := reap(f.keeper)
	for {
		select {
		case sig := <-signals:
			f.relay(sig.(syscall.Signal))
		case m, open := <-messages:
			if !open {
				return f.finish(<-exited, signals)
			}
			f.handle(m)
		case <-f.backstop.C:
			f.strike()
		}
	}
}

func (f *front) relay(sig syscall.Signal) {
	m := message{kind: kindSignal, number: int64(sig)}
	if cameFromTerminal(sig) {
		m.kind = kindTerminalSignal
	}
	f.gotInterrupt = f.gotInterrupt || sig == syscall.SIGINT
	// A frozen keeper must not block the front, which then has to keep the deadline.
	select {
	case f.outbox <- m:
	default:
	}
}

func (f *front) handle(m message) {
	switch m.kind {
	case kindReceipt:
		f.receipt, f.began = m.data, clock.Now()
	case kindJob:
		f.tree.follow(int(max(m.number, -m.number)), m.number < 0)
	case kindDeadline:
		f.strikes, f.deadline = 0, clock.Instant(m.number)
		f.backstop.Reset(clock.Until(f.deadline))
	case kindOver:
		f.receipt, f.jobHandledInterrupt = nil, m.number != int64(syscall.SIGINT)
		f.backstop.Stop()
	default:
	}
}

// strike acts when the keeper has let a deadline pass, in three steps.
func (f *front) strike() {
	switch f.strikes++; f.strikes {
	case 1:
		// The later we are, the likelier that it was we who were frozen.
		f.backstop.Reset(min(max(-clock.Until(f.deadline), catchUpTime), keeperPatience))
	case 2:
		f.tree.kill(func(p process) bool { return p.pid == f.keeper })
		_ = syscall.Kill(f.keeper, syscall.SIGCONT)
		f.backstop.Reset(keeperPatience)
	default:
		_ = syscall.Kill(f.keeper, syscall.SIGKILL)
	}
}

func (f *front) finish(keeper exit, signals <-chan os.Signal) Exit {
	result := Exit{Code: keeper.code(), KeeperDied: keeper.status.Signaled() || f.receipt != nil}
	if f.receipt != nil {
		result.JobKilled, result.Duration = true, -clock.Until(f.began)
		for began := time.Now(); time.Since(began) < killPatience; time.Sleep(killPause) {
			f.tree.kill(spareHelpers(time.Since(began)))
			if len(f.tree.members()) == 0 {
				result.Receipt = f.receipt
				break
			}
		}
	}
	for len(signals) > 0 {
		f.gotInterrupt = <-signals == syscall.SIGINT || f.gotInterrupt
	}
	result.Interrupted = f.gotInterrupt && !f.jobHandledInterrupt && result.Code == 128+int(syscall.SIGINT)
	return result
}

package runner

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/runner/internal/pair"
)

// relayTime is how long a signal that went to the whole group may take to come
// through the front as well.
const relayTime = 50 * time.Millisecond

// ErrTimeout is why a job was stopped after [Job.MaxRuntime].
var ErrTimeout = errors.New("the job ran past its maximum runtime")

// Job is a command to run under a lease.
type Job struct {
	Args, Env []string
	Terms
	// MaxRuntime is 0 for no limit.
	MaxRuntime time.Duration
	// Receipt goes to the front, in case the keeper dies. It must not be empty.
	Receipt []byte
}

// Result is how a job ended.
type Result struct {
	// Code is the job's exit code, or 128 plus its signal.
	Code     int
	Duration time.Duration
	// Stopped says that the job did not end by itself. No process of it is left.
	Stopped bool
	// Cause is why we stopped it, unless for a signal: ErrTimeout, ErrExpiring or
	// the lease's error.
	Cause error
}

// running is a job between its start and the end of its last process.
type running struct {
	*enforcer
	keeper *Keeper
	main   int
	// last is the latest stop signal that the job was given.
	last relayed
}

// Run runs the job, and returns when the lease may be released: when the job has
// ended by itself, whatever it left behind, or else when its whole tree is dead.
// An error means that the job did not start.
func (k *Keeper) Run(job Job) (Result, error) {
	r := &running{enforcer: newEnforcer(&tree{adopted: true}, job.Terms), keeper: k}
	for len(k.signals) > 0 {
		<-k.signals
	}
	// Frozen from here on, we would otherwise start the job whenever we are thawed.
	r.readLease()
	r.alarm.set(r.termBy)
	if r.readLease(); k.ctx.Err() != nil {
		return Result{}, context.Cause(k.ctx)
	} else if r.cause != nil {
		return Result{}, r.cause
	}
	k.arm(job.Receipt, r.killBy)
	defer k.post(pair.Message{Kind: pair.KindOver})

	began := clock.Now()
	var err error
	if r.main, err = k.start(job); err != nil {
		return Result{}, err
	}
	r.tree.follow(r.main, !k.terminal)
	if !hasSubreaper {
		_ = pair.Send(k.link, pidMessage(r.main, !k.terminal))
	}
	if job.MaxRuntime > 0 {
		r.timeout = began.Add(job.MaxRuntime)
	}
	ended := r.supervise()
	k.jobHandledInterrupt = !ended.Signaled()
	return Result{Code: exitCode(ended), Duration: -clock.Until(began), Stopped: r.isStopping(), Cause: r.cause}, nil
}

func pidMessage(pid int, leadsGroup bool) pair.Message {
	if leadsGroup {
		pid = -pid
	}
	return pair.Message{Kind: pair.KindPID, Number: int64(pid)}
}

func (r *running) supervise() syscall.WaitStatus {
	frontGone, woken, told := r.keeper.frontGone, r.keeper.woken, r.killBy
	var ended *syscall.WaitStatus
	for {
		status, alone := reap(r.main)
		alone = alone && (hasSubreaper || len(r.tree.members()) == 0)
		if ended == nil && status != nil {
			if ended = status; !r.mustStopTheRest(*ended, alone) {
				return *ended
			}
		}
		if ended != nil && alone {
			return *ended
		}
		r.readLease()
		wake := r.act()
		if r.killBy != told {
			told = r.killBy
			r.keeper.post(pair.Message{Kind: pair.KindDeadline, Number: int64(told)})
		}
		if ended != nil && !hasSubreaper {
			// Each look starts ps, whose end would wake us for the next.
			wake, woken = min(wake, clock.Now().Add(pollPause)), nil
		}
		select {
		case <-r.sleepUntil(wake):
		case <-woken:
		case <-r.Lease.Changed():
		case signal := <-r.keeper.signals:
			r.forward(signal, ended == nil)
		case <-frontGone:
			frontGone = nil
			r.killIn(0)
		}
	}
}

// forward sets no time limit: a job may clean up for as long as it likes.
func (r *running) forward(signal relayed, mainAlive bool) {
	if isStop(signal.sig) {
		r.last = signal
	}
	switch {
	case signal.delivered:
	case isStop(signal.sig):
		r.tree.signal(signal.sig, nil)
	case mainAlive:
		_ = syscall.Kill(r.main, signal.sig)
	}
}

// mustStopTheRest decides, once the main process has ended, whether the job was
// stopped from outside. If so, it begins to stop what is left.
func (r *running) mustStopTheRest(main syscall.WaitStatus, alone bool) bool {
	if interrupted := main.Signaled() && main.Signal() == syscall.SIGINT; (!alone || interrupted) && !r.isStopping() {
		r.awaitRelay()
	}
	if r.readLease(); !r.isStopping() && r.last.sig == 0 && !main.Signaled() {
		return false
	}
	if !alone && !r.isStopping() && r.last.sig != 0 {
		// Those who have had the signal may be cleaning up, which a TERM would cut short.
		r.termSent = true
		group, _ := syscall.Getpgid(r.keeper.front)
		r.tree.signal(syscall.SIGTERM, func(p process) bool {
			return p.ignores(r.last.sig) || (r.last.delivered && p.group != group)
		})
	}
	r.killIn(r.Grace)
	return true
}

// awaitRelay gives the front a moment to report a signal that reached the job
// first. Otherwise what a stopped job left would be taken for its daemons, and a
// Ctrl-C would not be known as one.
func (r *running) awaitRelay() {
	for patience := time.After(relayTime); r.last.sig == 0; {
		select {
		case signal := <-r.keeper.signals:
			r.forward(signal, false)
		case <-r.keeper.frontGone:
			r.killIn(0)
			return
		case <-patience:
			return
		}
	}
}

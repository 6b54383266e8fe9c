package runner

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
	"github.com/redlockctl/redlockctl/runner/internal/pair"
)

const (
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

// IsFront reports whether this process has already started a keeper, as it does
// before main if its first argument is "run". It must then call [Front].
func IsFront() bool { return pair.Troubled != nil }

// Front gives args to a keeper, and returns when that has ended. It steps in if
// the keeper hangs or dies.
func Front(args []string) (_ Exit, err error) {
	f := pair.Troubled
	if f == nil {
		if f, err = pair.StartFront(args); err != nil {
			return Exit{}, fmt.Errorf("cannot start a second process: %w", err)
		}
		f.Watch()
	}
	defer pair.StopRelaying()
	job := jobOf(f)
	if !f.Ended {
		job.kill(func(p process) bool { return p.pid == f.Keeper })
		_ = syscall.Kill(f.Keeper, syscall.SIGCONT)
	}
	for !f.Ended {
		f.Postpone(keeperPatience)
		if f.Watch(); !f.Ended {
			_ = syscall.Kill(f.Keeper, syscall.SIGKILL)
		}
	}
	result := Exit{Code: exitCode(f.Status), Interrupted: f.Interrupted}
	// A broken pipe can only be that of the help text.
	result.KeeperDied = f.Status.Signaled() && f.Status.Signal() != syscall.SIGPIPE
	if f.Receipt != nil {
		result.KeeperDied, result.JobKilled, result.Duration = true, true, -clock.Until(f.Began)
		if killAll(job) {
			result.Receipt = f.Receipt
		}
	}
	return result, nil
}

func jobOf(f *pair.Front) *tree {
	job := &tree{adopted: hasSubreaper, strangers: map[int]string{}}
	for word := range strings.FieldsSeq(f.Strangers) {
		pid, _ := strconv.Atoi(word)
		if p, ok := snapshot().get(pid); ok {
			job.strangers[pid] = p.started
		}
	}
	if f.Job != 0 {
		job.follow(max(f.Job, -f.Job), f.Job < 0)
	}
	return job
}

func killAll(job *tree) (gone bool) {
	// It takes two looks in a row, since one can miss a process that is changing parents.
	empty := 0
	for began := time.Now(); empty < 2 && time.Since(began) < killPatience; time.Sleep(killPause) {
		job.kill(spareHelpers(time.Since(began)))
		if empty++; len(job.members()) > 0 {
			empty = 0
		}
	}
	return empty == 2 && canListProcesses()
}

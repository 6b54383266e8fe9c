package cmd

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

const (
	exitUsage = 64
	exitHeld  = 75
	exitLost  = 76
	// exitSystem is EX_OSERR: the system refused a process, or output could not be written.
	exitSystem = 71
)

var errKeeperDied = errors.New("the process that kept the lock was killed, so the job was killed too")

// exitCodes is the one table from errors to exit codes. The first match counts.
var exitCodes = []struct {
	code    int
	meaning string
	kinds   []error
}{
	{exitUsage, "Wrong usage, or a value past a limit.", []error{lockops.ErrInvalid}},
	{65, "The key holds something that is not a lock. It is left alone.", []error{lockops.ErrNotLock}},
	{69, "The store, or a quorum of it, cannot be reached or cannot grant.", []error{lockops.ErrUnavailable, context.DeadlineExceeded}},
	{exitSystem, "The system refused a process, or output could not be written.", nil},
	{exitHeld, "Held by someone else. --conflict-exit-code changes this one only.", []error{lockops.ErrHeld}},
	{exitLost, "The lock was lost or revoked while the job ran.", []error{lockops.ErrLost, lockops.ErrRevoked, runner.ErrExpiring, errKeeperDied}},
	{77, "The owner does not hold the lock, or no longer does.", []error{lockops.ErrNotHeld}},
	{78, "Bad configuration; credentials or certificate refused.", []error{lockops.ErrConfig}},
	{124, "--max-runtime passed.", []error{runner.ErrTimeout}},
	{126, "The command cannot be executed.", []error{runner.ErrNotExecutable}},
	{127, "The command was not found.", []error{runner.ErrNotFound}},
}

// exitStatus ends a command that has said all that it has to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func exitCode(err error) int {
	if err == nil {
		return 0
	} else if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	} else if sig, ok := errors.AsType[runner.Interrupted](err); ok {
		return 128 + int(sig)
	}
	for _, row := range exitCodes {
		for _, kind := range row.kinds {
			if errors.Is(err, kind) {
				return row.code
			}
		}
	}
	return exitSystem
}

// conclude reports how a command ended, and returns its exit code.
func (a *app) conclude(err error) int {
	_, said := errors.AsType[exitStatus](err)
	sig, interrupted := errors.AsType[runner.Interrupted](err)
	a.stderr.flush()
	if err != nil && !said && !interrupted {
		a.stderr.fail(err)
	}
	if syscall.Signal(sig) == syscall.SIGINT && a.keeper == nil {
		runner.DieOfInterrupt()
	}
	return exitCode(err)
}

// causeOf replaces the error of a call that ctx cut short with the reason for that.
func causeOf(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// problem is an error of the command line or the settings.
type problem struct {
	kind          error
	message, hint string
}

func usageError(format string, args ...any) *problem {
	return &problem{kind: lockops.ErrInvalid, message: fmt.Sprintf(format, args...)}
}

func configError(format string, args ...any) *problem {
	return &problem{kind: lockops.ErrConfig, message: fmt.Sprintf(format, args...)}
}

func (p *problem) withHint(format string, args ...any) *problem {
	p.hint = fmt.Sprintf(format, args...)
	return p
}

func (p *problem) Error() string { return p.message }
func (p *problem) Unwrap() error { return p.kind }
func (p *problem) Hint() string  { return p.hint }

func hintOf(err error) string {
	var hinted interface{ Hint() string }
	if errors.As(err, &hinted) {
		return hinted.Hint()
	}
	return ""
}

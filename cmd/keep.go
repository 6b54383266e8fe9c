package cmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

// lastReleaseTime bounds a release that is unlikely to get through.
const lastReleaseTime = time.Second

// keep is the keeper's part of run: acquire, run the job, release.
func (o *runOptions) keep(c *cobra.Command, a *app) error {
	ctx := c.Context()
	s, err := within(ctx, func() (*session, error) { return a.open(c) })
	if err != nil {
		return err
	}
	defer s.locker.Close()
	o.request.Command, o.request.PID = o.command[0], os.Getppid()
	for {
		lease, err := o.acquire(ctx, a, s)
		if err != nil {
			return err
		} else if !a.keeper.Suspended() {
			return o.runUnder(context.WithoutCancel(ctx), a, s, lease)
		}
		// As with flock, a waiter that was stopped with Ctrl-Z lets others go first.
		_ = lease.Release(context.WithoutCancel(ctx))
		a.keeper.AwaitResume()
	}
}

func (o *runOptions) runUnder(ctx context.Context, a *app, s *session, lease *lockops.Lease) error {
	enclosing, closeVault, err := s.passDown(lease.ID())
	if err != nil {
		return cmp.Or(err, lease.Release(ctx))
	}
	defer closeVault()
	a.stderr.trace("starting %s", o.command[0])
	result, err := a.keeper.Run(runner.Job{
		Args: o.command, Env: o.jobEnvironment(lease, enclosing), MaxRuntime: o.maxRuntime, Receipt: []byte(lease.ID()),
		Terms: runner.Terms{Lease: lease, TTL: s.ttl, Grace: s.grace, Report: func(cause error) {
			a.stderr.failSoon(o.explainStop(cause, s))
		}},
	})
	if errors.Is(err, runner.ErrNotFound) || errors.Is(err, runner.ErrNotExecutable) {
		return cmp.Or(err, lease.Finish(ctx, lockops.Outcome{ExitCode: exitCode(err)}))
	} else if err != nil {
		_ = lease.Release(ctx)
		return exitStatus(exitCode(err))
	}
	return exitStatus(finish(ctx, a.stderr, lease, result))
}

// finish releases the lease of a job that has ended, and returns the exit code.
func finish(ctx context.Context, stderr *printer, lease *lockops.Lease, result runner.Result) int {
	code := result.Code
	if result.Cause != nil {
		code = exitCode(result.Cause)
	}
	lost := result.Cause != nil && code == exitLost
	if lost {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, lastReleaseTime)
		defer cancel()
	}
	stderr.trace("the job ended with %d after %s", result.Code, formatDuration(result.Duration))
	switch err := lease.Finish(ctx, lockops.Outcome{ExitCode: code, Duration: result.Duration, Stopped: result.Stopped}); {
	case err == nil || lost:
	case errors.Is(err, lockops.ErrLost):
		stderr.fail(fmt.Errorf("%w; the job had run to its end (exit code %d)", err, result.Code))
		return exitLost
	default:
		stderr.warn(fmt.Errorf("the lock could not be released, and stays until its lease ends: %w", err))
	}
	return code
}

func (o *runOptions) explainStop(cause error, s *session) error {
	switch {
	case errors.Is(cause, runner.ErrStubborn):
		return cause
	case errors.Is(cause, runner.ErrTimeout):
		return fmt.Errorf("--max-runtime of %s has passed; stopping the job", formatDuration(o.maxRuntime))
	case errors.Is(cause, runner.ErrExpiring):
		return &problem{
			message: fmt.Sprintf("the lock on %q is about to be lost: %v on %s; stopping the job", o.request.Keys[0], cause, s.locker),
			hint:    "a job rides out an outage of a quarter of --ttl; -v shows why each renewal fails",
		}
	}
	return fmt.Errorf("%w; stopping the job", cause)
}

func (o *runOptions) jobEnvironment(lease *lockops.Lease, enclosing string) []string {
	grants := lease.Grants()
	fences := make([]string, len(grants))
	for i, grant := range grants {
		fences[i] = strconv.FormatInt(grant.Fence, 10)
	}
	environment := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.ContainsFunc(jobVariables, func(v definition) bool { return v.term == name })
	})
	environment = append(environment, enclosing,
		"REDLOCKCTL_KEY="+strings.Join(o.request.Keys, " "),
		"REDLOCKCTL_OWNER="+lease.Owner(),
		"REDLOCKCTL_FENCE="+strings.Join(fences, " "))
	if o.request.Slots > 0 {
		environment = append(environment, "REDLOCKCTL_SLOT="+strconv.Itoa(grants[0].Slot))
	}
	return environment
}

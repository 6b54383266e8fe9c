package cmd

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

type runOptions struct {
	lockOptions
	shellText  string
	maxRuntime time.Duration
	command    []string
}

func newRun(a *app) *cobra.Command {
	o := &runOptions{}
	c := &cobra.Command{
		Use:   "run --key KEY [flags] [--] COMMAND [ARG...]",
		Short: "Run a job under a lock",
		Long: `Takes the lock, runs the job, renews the lock meanwhile, and releases it. The job
keeps its streams, terminal and signals, and its exit code is passed on. If the
lock is lost, every process of the job is dead before the lease can end.

Flags end at the first word that is not a flag.`,
		Example: `  # Skip this run if the last one is still going.
  redlockctl run --key backup -- ./backup.sh

  # Queue for up to ten minutes, across hosts.
  redlockctl run --redis cache:6379 --key migrate --wait 10m -- ./migrate.sh

  # One crontab on several hosts: one successful run a day.
  redlockctl run --key report --once-per 1d --wait 1h -c './report.sh | mail ops'`,
		RunE: func(c *cobra.Command, args []string) error {
			if err := o.check(c, args); err != nil {
				return err
			} else if a.keeper != nil {
				return o.keep(c, a)
			}
			return o.front(c, a)
		},
	}
	flags := c.Flags()
	flags.SetInterspersed(false)
	o.addFlags(c, "Join the hold that `TOKEN` has from acquire")
	inGroup(flags, groupJob, func() {
		flags.StringVarP(&o.shellText, "command", "c", "", "Run `TEXT` with /bin/sh")
		flags.Var((*durationFlag)(&o.maxRuntime), "max-runtime", "Stop the job after `TIME`, and exit 124")
		addSettingFlag(flags, "grace")
		flags.Var((*durationFlag)(&o.request.MinHold), "min-hold", "Keep the lock taken until `TIME` after it was granted")
		flags.Var((*durationFlag)(&o.request.OncePer), "once-per", "Skip the job if it has succeeded in this period of `TIME`")
	})
	return c
}

func (o *runOptions) check(c *cobra.Command, args []string) error {
	if err := o.lockOptions.check(c); err != nil {
		return err
	}
	switch shell := c.Flags().Changed("command"); {
	case shell && len(args) > 0:
		return usageError("-c takes the whole command as one argument").withHint("quote it: -c 'echo hello'")
	case shell:
		o.command = []string{"/bin/sh", "-c", o.shellText}
	case len(args) == 0:
		return usageError("no command to run was given").withHint("usage: %s", usageLine(c))
	default:
		o.command = args
	}
	return nil
}

// front is the process that the caller started. It leaves the work to a keeper.
func (o *runOptions) front(c *cobra.Command, a *app) error {
	exit, err := runner.Front(a.args)
	switch {
	case err != nil:
		return err
	case exit.Interrupted:
		return runner.Interrupted(syscall.SIGINT)
	case exit.JobKilled:
		if exit.Receipt == nil {
			return fmt.Errorf("%w, but some of its processes survive", errKeeperDied)
		} else if err := o.releaseForKeeper(c, a, exit); err != nil {
			a.stderr.trace("the lock is left to expire: %v", err)
		}
		return errKeeperDied
	case exit.KeeperDied:
		a.stderr.fail(errors.New("the process that kept the lock was killed while no job was running"))
	}
	return exitStatus(exit.Code)
}

// releaseForKeeper spares the next job the wait for a dead keeper's lease to end.
func (o *runOptions) releaseForKeeper(c *cobra.Command, a *app, exit runner.Exit) error {
	ctx, cancel := context.WithTimeout(c.Context(), lastReleaseTime)
	defer cancel()
	s, err := within(ctx, func() (*session, error) { return newSession(c, a.stderr.trace) })
	if err != nil {
		return err
	}
	defer s.locker.Close()
	lease, err := s.locker.Resume(ctx, string(exit.Receipt), o.request.Keys, s.ttl)
	if err != nil {
		return err
	}
	return lease.Finish(ctx, lockops.Outcome{ExitCode: exitLost, Duration: exit.Duration, Stopped: true})
}

// within gives up on work that cannot be cancelled, such as reading a FIFO.
func within[T any](ctx context.Context, work func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := work()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		return *new(T), context.Cause(ctx)
	}
}

package cmd

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

// front is the process that the caller started. It leaves the work to a keeper.
func (a *app) front(ctx context.Context) error {
	exit, err := runner.Front(a.args)
	switch {
	case err != nil:
		return err
	case exit.Interrupted:
		return runner.Interrupted(syscall.SIGINT)
	case exit.JobKilled:
		if exit.Receipt == nil {
			return fmt.Errorf("%w, but some of its processes survive", errKeeperDied)
		}
		// The front has had no need to read its arguments until now.
		a.orphaned = &exit
		if err := a.execute(ctx); err != nil {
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

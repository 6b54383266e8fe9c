package cmd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/lockops"
)

const noticeableWait = time.Second

type releaseOptions struct {
	keys       []string
	owner      string
	force, now bool
}

func newRelease(a *app) *cobra.Command {
	o := &releaseOptions{}
	c := &cobra.Command{
		Use:   "release --key KEY (--owner TOKEN | --force) [flags]",
		Short: "Release a lock, or free it by force",
		Long: `Drops one hold of the owner. The last one frees the lock and wakes the next waiter.

With --force, frees the lock whoever holds it. A run's job, or a --while-pid
process, is stopped first: the command returns once it is gone or its lease has
ended. Other holders are removed at once.`,
		Example: `  redlockctl release --key staging --owner "$token"

  # Stop the job that has the lock, wherever it runs.
  redlockctl release --key backup --force`,
		Args:              cmdline.AtMost(0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(c *cobra.Command, _ []string) error { return o.run(c, a) },
	}
	flags := c.Flags()
	cmdline.InGroup(flags, cmdline.GroupLock, func() {
		session.AddHeldKeyFlag(c, &o.keys, "The lock's `KEY` (required); it can be repeated")
		flags.StringVar(&o.owner, "owner", "", "The `TOKEN` that acquire printed")
		flags.BoolVar(&o.force, "force", false, "Free the lock whoever holds it")
		flags.BoolVar(&o.now, "now", false, "With --force, free it without waiting for the job to end; jobs may then overlap")
	})
	return c
}

func (o *releaseOptions) check(c *cobra.Command) error {
	switch {
	case o.force:
		return cmp.Or(session.RequireKey(c, o.keys), cmdline.Exclusive(c, "force", "owner", "--force removes every owner"))
	case o.now:
		return exit.UsageError("--now needs --force: a plain release never waits")
	}
	return cmp.Or(session.RequireKey(c, o.keys), session.RequireOwner(c, o.owner))
}

func (o *releaseOptions) run(c *cobra.Command, a *app) error {
	if err := o.check(c); err != nil {
		return err
	}
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	return a.forEachKey(o.keys, func(key string) error {
		if o.force {
			return o.free(c.Context(), a, s.Locker, key)
		}
		return s.Locker.Release(c.Context(), key, o.owner)
	})
}

func (o *releaseOptions) free(ctx context.Context, a *app, locker *lockops.Locker, key string) error {
	status, err := locker.Inspect(ctx, key)
	if err != nil {
		return err
	}
	job := slices.IndexFunc(status.Holders, func(holder lockops.Holder) bool { return holder.Running })
	switch {
	case len(status.Holders) == 0:
		a.stderr.Notice("%q was not held", key)
	case job >= 0 && o.now:
		a.stderr.Notice("freeing %q; the job of %s may run on for a moment", key, output.DescribeProcess(*status.Holders[job].Process))
	case job >= 0:
		a.stderr.Notice("waiting for the job of %s to stop", output.DescribeProcess(*status.Holders[job].Process))
	case !o.now && status.Holders[0].Process != nil:
		// A holder from acquire is removed at once, unless --while-pid renews it. Only a wait shows which it was.
		defer time.AfterFunc(noticeableWait, func() {
			a.stderr.Notice("waiting for %s to stop", output.DescribeProcess(*status.Holders[0].Process))
		}).Stop()
	}
	if o.now {
		return locker.Break(ctx, key)
	}
	return locker.Revoke(ctx, key)
}

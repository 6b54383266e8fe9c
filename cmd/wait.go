package cmd

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

type waitOptions struct {
	key  session.OneKey
	wait time.Duration
}

func newWait(a *app) *cobra.Command {
	o := &waitOptions{wait: lockops.Forever}
	c := &cobra.Command{
		Use:   "wait [--key] KEY [flags]",
		Short: "Wait until a lock is free, without taking it",
		Long: `Exits 0 when the lock is free, and 75 if --wait passes first. It takes no place
in the queue and leaves nothing in the history. Someone else may take the lock
at any moment afterwards: to work under it, use 'run --wait'.`,
		Example: `  redlockctl wait --key deploy && ./smoke-test.sh
  redlockctl wait --key backup --wait 2h`,
		RunE: func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	o.key.Add(c)
	cmdline.InGroup(c.Flags(), cmdline.GroupWaiting, func() {
		c.Flags().VarP(cmdline.Wait(&o.wait), "wait", "w", "Give up after this `TIME` (default forever)")
	})
	return c
}

func (o *waitOptions) run(c *cobra.Command, a *app, args []string) error {
	s, key, err := a.openWithKey(c, &o.key, args)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	ctx, stop := runner.UntilSignal(c.Context())
	defer stop()
	line := output.NewWaitLine(a.stderr)
	err = s.Locker.WaitFree(ctx, key, o.wait, line.Update)
	line.Clear()
	if a.stderr.Quiet && errors.Is(err, lockops.ErrHeld) {
		return exit.Status(exit.Code(err))
	}
	return exit.CauseOf(ctx, err)
}

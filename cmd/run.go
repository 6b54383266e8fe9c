package cmd

import (
	"time"

	"github.com/spf13/cobra"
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
  redlockctl run --key report --once-per 1d --wait 1h -c './report | mail ops'`,
		RunE: func(c *cobra.Command, args []string) error {
			if err := o.check(c, args); err != nil {
				return err
			} else if a.orphaned != nil {
				return o.releaseForKeeper(c, a, *a.orphaned)
			} else if a.keeper != nil {
				return o.keep(c, a)
			}
			return a.front(c.Context())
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

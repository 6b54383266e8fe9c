package cmd

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/process"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/cmd/internal/settings"
	"github.com/redlockctl/redlockctl/lockops"
)

type runOptions struct {
	lock      session.LockFlags
	shellText string
	schedule  string
	job       process.Job
}

func newRun(a *app) *cobra.Command { return new(runOptions).command(a) }

func (o *runOptions) command(a *app) *cobra.Command {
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

  # One crontab on several hosts: one successful run for each 03:00.
  redlockctl run --key report --schedule '0 3 * * *' --wait 1h -- ./report.sh`,
		RunE: func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	flags := c.Flags()
	cmdline.TakesCommand(c)
	o.lock.AddFlags(c, "Join the hold that `TOKEN` has from acquire")
	cmdline.InGroup(flags, cmdline.GroupJob, func() {
		flags.StringVarP(&o.shellText, "command", "c", "", "Run `TEXT` with /bin/sh")
		flags.StringVar(&o.schedule, "schedule", "", "Allow one successful run for each time that the cron expression `EXPR` matches")
		flags.Var(cmdline.Duration(&o.job.MaxRuntime), "max-runtime", "Stop the job after `TIME`, and exit 124")
		flags.StringVar(&o.job.Cleanup, "cleanup", "", "Run `TEXT` with /bin/sh before the release, however the job ends; it has --grace to finish")
		settings.AddFlag(flags, "grace")
		flags.Var(process.StopSignalFlag(&o.job.StopSignal), "stop-signal", "Stop the job with `SIG` in place of TERM")
		flags.BoolVar(&o.job.SignalMain, "signal-main", false, "Send signals to the job's main process alone; KILL still ends them all")
		flags.Var(cmdline.Duration(&o.lock.Request.MinHold), "min-hold", "Keep the lock taken until `TIME` after it was granted")
		flags.Var(cmdline.Duration(&o.lock.Request.OncePer), "once-per", "Limit how often the job runs: skip it if it has succeeded within `TIME`")
	})
	cmdline.CompleteWords(c, "stop-signal", "TERM", "INT", "QUIT", "HUP", "USR1", "USR2", "WINCH", "KILL")
	return c
}

func (o *runOptions) check(c *cobra.Command, args []string) error {
	if err := cmp.Or(o.lock.Check(c), o.checkSchedule(c)); err != nil {
		return err
	} else if c.Flags().Changed("cleanup") && strings.TrimSpace(o.job.Cleanup) == "" {
		return exit.UsageError("--cleanup is empty").WithHint("give it a command, such as --cleanup 'docker rm -f job'")
	}
	switch shell := c.Flags().Changed("command"); {
	case shell && len(args) > 0:
		return exit.UsageError("-c takes the whole command as one argument").WithHint("quote it: -c 'echo hello'")
	case shell:
		o.job.Command = process.ShellCommand(o.shellText)
	case len(args) == 0:
		return exit.UsageError("no command to run was given").WithHint("usage: %s", cmdline.UsageLine(c))
	default:
		o.job.Command = args
	}
	return nil
}

func (o *runOptions) checkSchedule(c *cobra.Command) (err error) {
	if !c.Flags().Changed("schedule") {
		return nil
	}
	if err := cmdline.Exclusive(c, "schedule", "once-per", "a schedule already allows one success for each of its times"); err != nil {
		return err
	}
	o.lock.Request.Schedule, err = lockops.ParseSchedule(o.schedule)
	return err
}

func (o *runOptions) run(c *cobra.Command, a *app, args []string) error {
	if err := o.check(c, args); err != nil {
		return err
	}
	o.job.Lock, o.job.Flags = &o.lock, c.Flags()
	return a.role.Run(c.Context(), o.job)
}

package cmd

import (
	"cmp"
	"math"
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
	retries   int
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
	o.lock.AddFlags(c, "Run under the lock that acquire has taken, given its `TOKEN`")
	cmdline.InGroup(flags, cmdline.GroupJob, func() {
		flags.StringVarP(&o.shellText, "command", "c", "", "Run `TEXT` with /bin/sh")
		flags.StringVar(&o.lock.Request.Job, "job", "", "Keep the schedule and history under `NAME`, and lock that too")
		flags.StringVar(&o.schedule, "schedule", "", "Allow one successful run for each tick, a time at which the cron expression `EXPR` matches")
		flags.Var(cmdline.Number(&o.retries, 0, math.MaxInt32), "retries", "After a failure, run a tick at most `N` more times (default: no limit)")
		flags.BoolVar(&o.lock.Request.AtMostOnce, "at-most-once", false, "Never start a tick again, whatever became of its run")
		flags.Var(cmdline.Duration(&o.lock.Request.StartWithin), "start-within", "Do not start a tick that is older than `TIME`")
		flags.Var(process.ExitCodesFlag(&o.job.OKExits), "ok-exit", "Count these exit `CODES` as success too, as in 23,24")
		flags.BoolVar(&o.job.KeepOutput, "keep-output", false, "Store the last 4 KiB of output if the job does not succeed")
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
	if err := cmp.Or(o.lock.Check(c), o.checkSchedule(c), o.checkTickLimits(c)); err != nil {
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
	o.job.ZoneIsImplied = !strings.Contains(o.schedule, "TZ=")
	return err
}

// tickFlags limit the runs of a tick, so they need a schedule.
var tickFlags = []string{"retries", "at-most-once", "start-within"}

func (o *runOptions) checkTickLimits(c *cobra.Command) error {
	request, changed := &o.lock.Request, c.Flags().Changed
	for _, name := range tickFlags {
		if changed(name) && !changed("schedule") {
			return exit.UsageError("--%s needs --schedule, which says what the ticks are", name).WithHint("add one, as in --schedule '0 3 * * *'")
		}
	}
	if changed("start-within") && request.StartWithin == 0 {
		return exit.UsageError("--start-within 0 would never let a job start").WithHint("give a time such as 10m, or leave it out for no limit")
	}
	if request.AtMostOnce && o.retries > 0 {
		return exit.UsageError("--retries and --at-most-once cannot be combined: a retry is a second start").
			WithHint("keep --at-most-once if a second start would do harm, and --retries if not")
	}
	if changed("retries") {
		request.Retries = &o.retries
	}
	return nil
}

func (o *runOptions) run(c *cobra.Command, a *app, args []string) error {
	if err := o.check(c, args); err != nil {
		return err
	}
	o.job.Lock, o.job.Flags = &o.lock, c.Flags()
	return a.role.Run(c.Context(), o.job)
}

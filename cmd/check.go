package cmd

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/lockops"
)

type checkOptions struct {
	keys      []string
	limits    lockops.HealthLimits
	maxMissed int
	json      bool
}

func newCheck(a *app) *cobra.Command {
	o := &checkOptions{}
	c := &cobra.Command{
		Use:   "check [GLOB] [flags]",
		Short: "Report jobs that are overdue, failing or missing ticks",
		Long: `Prints one line for each job that has a schedule, or for those that match GLOB.
With --quiet it prints only the bad ones, so that cron has something to mail
only when something is wrong. It exits 1 if a job is bad or none is found, and
69 if the store cannot be read.

A tick is a time at which a job's schedule says that it is due. A job is overdue
if a tick passed more than --late ago, and no run for that tick or a later one
has succeeded or is still going. It is failing if its last finished run did not
succeed, and in conflict if it is called with two schedules in turn. It is
unknown if its key cannot be read, or if --key names a key that has no history.

A tick is missed if no run started for it, although the job was not running.
That is reported, but it makes a job bad only with --max-missed.`,
		Example: `  redlockctl check --quiet
  redlockctl check 'backup-*' --late 15m
  redlockctl check --max-missed 0
  redlockctl check --key sync-mirror --max-age 6h`,
		Args:              cmdline.AtMost(1),
		ValidArgsFunction: session.CompleteKeys,
		RunE:              func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	flags := c.Flags()
	cmdline.InGroup(flags, cmdline.GroupJob, func() {
		session.AddKeyFlag(c, &o.keys, "Look at this `KEY`, with or without a schedule (repeatable)")
		addLateFlag(c, &o.limits.Late)
		flags.Var(cmdline.Duration(&o.limits.MaxAge), "max-age", "Call a job stale if it has not succeeded within `TIME`")
		flags.Var(cmdline.Number(&o.maxMissed, 0, math.MaxInt32), "max-missed", "Call a job bad if it missed more than `N` ticks in 24 hours")
	})
	cmdline.InGroup(flags, cmdline.GroupOutput, func() { flags.BoolVar(&o.json, "json", false, "Print a JSON array of jobs") })
	return c
}

// addLateFlag is shared with metrics, so that both call the same jobs overdue.
func addLateFlag(c *cobra.Command, late *time.Duration) {
	*late = lockops.DefaultLate
	c.Flags().Var(cmdline.Duration(late), "late", "Give a job this `TIME` to start before it is overdue (default 1h)")
}

func (o *checkOptions) run(c *cobra.Command, a *app, globs []string) error {
	if c.Flags().Changed("max-age") && o.limits.MaxAge == 0 {
		return exit.UsageError("--max-age must be more than 0").WithHint("leave it out to accept a success of any age")
	}
	if c.Flags().Changed("max-missed") {
		o.limits.MaxMissed = &o.maxMissed
	}
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	reports, err := o.judge(c.Context(), s.Locker, globs)
	if err != nil {
		return err
	}
	bad := slices.DeleteFunc(slices.Clone(reports), output.JobReport.OK)
	shown := reports
	if a.stderr.Quiet {
		shown = bad
	}
	if err := o.print(a, shown); err != nil {
		return err
	}
	if len(reports) == 0 {
		a.stderr.Fail(noJobFound(globs))
	}
	if len(reports) == 0 || len(bad) > 0 {
		return exit.Status(1)
	}
	return nil
}

// judge reports on the keys that are named, and on the scheduled ones that match.
func (o *checkOptions) judge(ctx context.Context, locker *lockops.Locker, globs []string) ([]output.JobReport, error) {
	reports := map[string]output.JobReport{}
	named, err := locker.Summaries(ctx, o.keys...)
	if err != nil {
		return nil, err
	}
	for _, status := range named {
		reports[status.Key] = output.ReportOn(status, o.limits)
	}
	if len(globs) > 0 || len(o.keys) == 0 {
		err := locker.EachSummary(ctx, strings.Join(globs, ""), func(status lockops.Status) error {
			if status.IsJob() {
				reports[status.Key] = output.ReportOn(status, o.limits)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return slices.SortedFunc(maps.Values(reports), func(a, b output.JobReport) int { return strings.Compare(a.Key, b.Key) }), nil
}

func (o *checkOptions) print(a *app, reports []output.JobReport) error {
	if o.json {
		return output.EmitJSON(a.stdout, output.ReportsToJSON(reports))
	}
	if len(reports) == 0 {
		return nil
	}
	return output.Emit(a.stdout, output.ReportTable(reports, a.style()).Render(a.style()))
}

var errNoJob = errors.New("no job was found")

func noJobFound(globs []string) error {
	const hint = "a job appears with its first 'run --schedule', or when 'cron' loads it; use --key for one without a schedule; " +
		"if there were jobs, the store has lost its data, or this call names another store or --prefix"
	if len(globs) > 0 {
		return exit.Errorf(errNoJob, "no job with a schedule matches %q", spelling.WithoutSecret(globs[0])).WithHint(hint)
	}
	return exit.Errorf(errNoJob, "no job with a schedule was found").WithHint(hint)
}

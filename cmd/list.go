package cmd

import (
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

type listOptions struct {
	all, watch, json bool
}

func newList(a *app) *cobra.Command {
	o := &listOptions{}
	c := &cobra.Command{
		Use:   "list [GLOB] [flags]",
		Short: "List the locks that are held, or all jobs",
		Long: `Lists the locks held through redlockctl, one a row: key, mode, holder, age, lease
left, waiters and command. On a terminal this is a table. Otherwise there is no
header, and tabs separate the columns.

With --all it lists the idle keys too, and the columns are key, state, holder,
last success, next tick and the outcomes of the last ten runs, newest last. The
state is the first of these that applies: unknown (the key cannot be read),
overdue, conflict, running, held, failing, idle. 'redlockctl help check' explains
the bad ones.`,
		Example: `  redlockctl list
  redlockctl list --all --watch
  redlockctl list 'deploy-*' --json`,
		Args:              cmdline.AtMost(1),
		ValidArgsFunction: session.CompleteKeys,
		RunE:              func(c *cobra.Command, args []string) error { return o.run(c, a, strings.Join(args, "")) },
	}
	cmdline.InGroup(c.Flags(), cmdline.GroupOutput, func() {
		c.Flags().BoolVarP(&o.all, "all", "a", false, "Also list idle keys, and show how their runs went")
		c.Flags().BoolVar(&o.watch, "watch", false, "Redraw on a terminal until Ctrl-C")
		c.Flags().BoolVar(&o.json, "json", false, "Print a JSON array, each lock as inspect --json has it")
	})
	return c
}

func (o *listOptions) check(a *app) error {
	canRedraw := a.style().Columns > 0 && os.Getenv("TERM") != "dumb"
	if o.watch && (o.json || !canRedraw) {
		return exit.UsageError("--watch redraws a table, so it needs a terminal and no --json").
			WithHint("in a script, call 'redlockctl list' in a loop, or 'redlockctl wait' to wait for one lock")
	}
	return nil
}

func (o *listOptions) run(c *cobra.Command, a *app, glob string) error {
	if err := o.check(a); err != nil {
		return err
	}
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	if o.watch {
		return o.redraw(c.Context(), a, s.Locker, glob)
	}
	statuses, err := o.read(c.Context(), s.Locker, glob)
	if err != nil {
		return err
	}
	if len(statuses) == 0 && !a.stderr.Quiet {
		o.explainNothing(c.Context(), a, s.Locker, glob)
	}
	switch {
	case o.json:
		return output.EmitJSON(a.stdout, output.StatusesToJSON(statuses))
	case len(statuses) == 0:
		return nil
	}
	// The causes follow the table, where a long one does not push them off the screen.
	defer o.explainUnknown(a, statuses)
	return output.Emit(a.stdout, o.render(statuses, a.style()))
}

func (o *listOptions) explainUnknown(a *app, statuses []lockops.Status) {
	for _, status := range statuses {
		if cause := output.WhyUnknown(status); o.all && cause != nil {
			a.stderr.Warn(cause)
		}
	}
}

func (o *listOptions) read(ctx context.Context, locker *lockops.Locker, glob string) ([]lockops.Status, error) {
	if o.all {
		return locker.ListAll(ctx, glob)
	}
	return locker.List(ctx, glob)
}

func (o *listOptions) render(statuses []lockops.Status, style output.Style) string {
	if o.all {
		return output.JobTable(statuses, style).Render(style)
	}
	return output.StatusTable(statuses).Render(style)
}

func (o *listOptions) redraw(ctx context.Context, a *app, locker *lockops.Locker, glob string) error {
	ctx, stop := runner.UntilSignal(ctx)
	defer stop()
	return exit.CauseOf(ctx, output.Watch(ctx, a.stdout, func() (string, error) {
		statuses, err := o.read(ctx, locker, glob)
		if len(statuses) == 0 {
			return o.nothingFound(glob) + "\n", err
		}
		return o.render(statuses, a.style()), err
	}))
}

func (o *listOptions) nothingFound(glob string) string {
	pattern := output.Escape(shellQuoted(spelling.WithoutSecret(glob)))
	switch {
	case glob != "" && o.all:
		return "no key matches " + pattern
	case glob != "":
		return "no lock that matches " + pattern + " is held"
	case o.all:
		return "no lock is held, and no run is recorded"
	}
	return "no lock is held"
}

// explainNothing notices when GLOB was meant as a part of a key.
func (o *listOptions) explainNothing(ctx context.Context, a *app, locker *lockops.Locker, glob string) {
	if isPlainWord := glob != "" && !strings.ContainsAny(glob, `*?[\`); isPlainWord {
		if similar, _ := o.read(ctx, locker, "*"+glob+"*"); len(similar) > 0 {
			pattern := glob + "*"
			if !strings.HasPrefix(similar[0].Key, glob) {
				pattern = "*" + pattern
			}
			a.stderr.Notice("%s", o.nothingFound(glob))
			a.stderr.Notice("hint: a pattern must match the whole key; %s finds %q", shellQuoted(pattern), similar[0].Key)
			return
		}
	}
	if a.style().Columns > 0 && !o.json {
		a.stderr.Notice("%s", o.nothingFound(glob))
	}
}

func shellQuoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

package cmd

import (
	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
	"github.com/redlockctl/redlockctl/lockops"
)

type historyOptions struct {
	key          session.OneKey
	json, missed bool
}

func newHistory(a *app) *cobra.Command {
	o := &historyOptions{}
	c := &cobra.Command{
		Use:   "history [--key] KEY [flags]",
		Short: "Show the last 100 runs of a key, and the ticks that it missed",
		Long: `Shows the runs of a key, newest first: start, host, duration, outcome, exit code
and the tick, which is the time at which the schedule made that run due. On a
terminal this is a table. Otherwise there is no header, and tabs separate the
columns.

The outcome is running, succeeded, failed, stopped, timed-out, lost or vanished.
A run is stopped by a signal, --replace or release --force. It is lost if it lost
its lock. It has vanished if it never reported its end, as when its host died.

A terminal also gets a row for each gap: ticks in a row for which no run started,
although the job was not running. A script gets those rows with --missed.`,
		Example: `  redlockctl history backup
  redlockctl history backup --missed | grep missed
  redlockctl history backup --json | jq '.[] | select(.outcome == "failed")'`,
		RunE: func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	o.key.Add(c)
	cmdline.InGroup(c.Flags(), cmdline.GroupOutput, func() {
		c.Flags().BoolVar(&o.missed, "missed", false, "Show missed ticks too, as a terminal always does")
		c.Flags().BoolVar(&o.json, "json", false, "Print a JSON array of runs")
	})
	return c
}

func (o *historyOptions) run(c *cobra.Command, a *app, args []string) error {
	s, key, err := a.openWithKey(c, &o.key, args)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	status, err := s.Locker.History(c.Context(), key)
	if err != nil {
		return err
	}
	style := a.style()
	var gaps []lockops.Gap
	if o.missed || (style.Columns > 0 && !o.json) {
		gaps = status.History.Missed.Gaps
	}
	switch {
	case o.json:
		return output.EmitJSON(a.stdout, output.HistoryToJSON(status.History.Runs, gaps))
	case len(status.History.Runs)+len(gaps) == 0:
		a.explainNoRun(key)
		return nil
	}
	return output.Emit(a.stdout, output.HistoryTable(status, gaps, style).Render(style))
}

func (a *app) explainNoRun(key string) {
	a.stderr.Notice("no run of %q is recorded; 'redlockctl list --all' shows the keys that have a history", key)
}

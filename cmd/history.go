package cmd

import (
	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
)

type historyOptions struct {
	key  session.OneKey
	json bool
}

func newHistory(a *app) *cobra.Command {
	o := &historyOptions{}
	c := &cobra.Command{
		Use:   "history [--key] KEY [flags]",
		Short: "Show the last 100 runs of a key",
		Long: `Shows the runs of a key, newest first: start, host, duration, outcome, exit code
and the tick of the schedule that the run served. On a terminal this is a table.
Otherwise there is no header, and tabs separate the columns.

The outcome is running, succeeded, failed, stopped (by a signal, --replace or
release --force), timed-out, lost (the lock was), or vanished (its lease ended
and it never reported, as when its host died).`,
		Example: `  redlockctl history backup
  redlockctl history backup --json | jq '.[] | select(.outcome == "failed")'`,
		RunE: func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	o.key.Add(c)
	cmdline.InGroup(c.Flags(), cmdline.GroupOutput, func() { c.Flags().BoolVar(&o.json, "json", false, "Print a JSON array of runs") })
	return c
}

func (o *historyOptions) run(c *cobra.Command, a *app, args []string) error {
	s, key, err := a.openWithKey(c, &o.key, args)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	status, err := s.Locker.History(c.Context(), key)
	switch {
	case err != nil:
		return err
	case o.json:
		return output.EmitJSON(a.stdout, output.RunsToJSON(status.History.Runs))
	case len(status.History.Runs) == 0:
		a.stderr.Notice("no run of %q is recorded; 'redlockctl list --all' shows the keys that have a history", key)
		return nil
	}
	return output.Emit(a.stdout, output.HistoryTable(status, a.style()).Render(a.style()))
}

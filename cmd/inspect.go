package cmd

import (
	"github.com/spf13/cobra"
)

type inspectOptions struct {
	keys []string
	json bool
}

func newInspect(a *app) *cobra.Command {
	o := &inspectOptions{}
	c := &cobra.Command{
		Use:   "inspect --key KEY [flags]",
		Short: "Show who holds a lock, who waits, and how the last run ended",
		Long: `Shows a lock and exits 0, whether it is held or free. With --quiet it prints
nothing, and exits 0 if the lock is held and 1 if it is free.`,
		Example: `  redlockctl inspect --key backup
  redlockctl inspect --key backup --json | jq .last_run.exit_code
  redlockctl inspect --key deploy --quiet && echo "a deploy is under way"`,
		Args:              atMost(0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(c *cobra.Command, _ []string) error { return o.run(c, a) },
	}
	inGroup(c.Flags(), groupLock, func() { addKeyFlag(c, &o.keys, "The lock's `KEY` (required)") })
	inGroup(c.Flags(), groupOutput, func() { c.Flags().BoolVar(&o.json, "json", false, "Print JSON") })
	return c
}

func (o *inspectOptions) run(c *cobra.Command, a *app) error {
	if err := requireKey(c, o.keys); err != nil {
		return err
	} else if len(o.keys) > 1 {
		return usageError("inspect shows one key").withHint("'redlockctl list' shows several")
	}
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.locker.Close()
	status, err := s.locker.Inspect(c.Context(), o.keys[0])
	switch {
	case err != nil:
		return err
	case a.stderr.quiet && len(status.Holders) == 0:
		return exitStatus(1)
	case a.stderr.quiet:
		return nil
	case o.json:
		return emitJSON(a.stdout, statusToJSON(status))
	}
	view := statusView{status: status, painter: a.stderr.color.painter(a.stdout), columns: terminalWidth(a.stdout)}
	return emit(a.stdout, view.render())
}

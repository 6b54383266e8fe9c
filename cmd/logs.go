package cmd

import (
	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/session"
)

type logsOptions struct {
	key session.OneKey
}

func newLogs(a *app) *cobra.Command {
	o := &logsOptions{}
	c := &cobra.Command{
		Use:   "logs [--key] KEY [flags]",
		Short: "Show what a job printed when it last failed",
		Long: `Prints the last 4 KiB of stdout and stderr of the latest run that had
--keep-output and did not succeed. That output stays however often the job
succeeds afterwards, so a notice on stderr says which run it is from.

Control characters other than newline and tab are spelt out, as in \x1b, so that
a job's output cannot steer your terminal. If no output was kept, it says so on
stderr, and exits 0.`,
		Example: `  redlockctl run --key backup --keep-output -- ./backup.sh
  redlockctl logs backup`,
		RunE: func(c *cobra.Command, args []string) error { return o.run(c, a, args) },
	}
	o.key.Add(c)
	return c
}

func (o *logsOptions) run(c *cobra.Command, a *app, args []string) error {
	s, key, err := a.openWithKey(c, &o.key, args)
	if err != nil {
		return err
	}
	defer s.Locker.Close()
	status, err := s.Locker.Inspect(c.Context(), key)
	kept := status.History.LastFailure
	switch {
	case err != nil:
		return err
	case status.History.IsEmpty():
		a.explainNoRun(key)
		return nil
	case kept == nil:
		a.stderr.Notice("no output of %q is kept; 'run --keep-output' keeps that of a run that does not succeed", key)
		return nil
	case kept.Output == "":
		a.stderr.Notice("there was no output from the run that %s", output.DescribeKeptRun(status))
		return nil
	}
	a.stderr.Notice("the output of the run that %s", output.DescribeKeptRun(status))
	return output.Emit(a.stdout, output.KeptOutput(*kept, a.style()))
}

package cmd

import (
	"github.com/spf13/cobra"
)

const program = "redlockctl"

func newRoot(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   program + " COMMAND",
		Short: "Run a job under a lock, so that only one copy of it runs",
		Long: `redlockctl runs a job under a lock in Redis, or in files on this host. No process
of the job is alive once its lease may have ended.`,
		Example: `  redlockctl run --key job -- ./backup.sh
  redlockctl run --redis cache:6379 --key deploy --wait 10m -- ./deploy.sh
  redlockctl inspect --key deploy`,
		Args: unknownCommand,
		RunE: func(c *cobra.Command, _ []string) error {
			if c.Flags().Changed("version") {
				return printVersion(a)
			}
			return errNoCommand
		},
		Annotations:       map[string]string{storelessAnnotation: "true"},
		SilenceErrors:     true,
		SilenceUsage:      true,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	root.SetOut(a.stdout)
	root.SetFlagErrorFunc(explainFlagError)
	root.SetHelpFunc(func(c *cobra.Command, _ []string) { writeHelp(a.stdout, c) })
	root.SetHelpCommand(newHelp())
	root.CompletionOptions.DisableDefaultCmd = true

	flags := root.PersistentFlags()
	addStoreFlags(root)
	inGroup(flags, groupOutput, func() {
		flags.BoolVarP(&a.stderr.quiet, "quiet", "q", false, "Print no notices (held, skipped, waiting); errors still show")
		flags.BoolVarP(&a.stderr.verbose, "verbose", "v", false, "Trace each step on stderr")
		flags.Var(&a.stderr.color, "color", "Use colour: `WHEN` is auto, always or never")
		flags.BoolP("help", "h", false, "Show this help")
	})
	completeWords(root, "color", "auto", "always", "never")
	inGroup(root.Flags(), groupOutput, func() { root.Flags().Bool("version", false, "Print the version") })

	root.AddCommand(newRun(a))
	// A keeper runs nothing else, and every job waits for it to start.
	if a.keeper == nil {
		root.AddCommand(newAcquire(a), newRenew(a), newRelease(a), newInspect(a), newList(a), newDoctor(a),
			newCompletion(a), newVersion(a), newExitCodesTopic(), newEnvironmentTopic())
	}
	return root
}

func init() { cobra.EnableCommandSorting = false }

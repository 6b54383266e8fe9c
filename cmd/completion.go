package cmd

import (
	_ "embed"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
)

//go:embed completion.bash
var bashStandIns string

func newCompletion(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish",
		Short: "Print the completion script for a shell",
		Long:  "Prints the completion script for a shell. --key then completes the names of locks.",
		Example: `  source <(redlockctl completion bash)
  redlockctl completion zsh > "${fpath[1]}/_redlockctl"
  redlockctl completion fish > ~/.config/fish/completions/redlockctl.fish`,
		Args:        cmdline.AtMost(1),
		ValidArgs:   []string{"bash", "zsh", "fish"},
		Annotations: map[string]string{storelessAnnotation: "true"},
		RunE: func(c *cobra.Command, args []string) error {
			switch strings.Join(args, "") {
			case "bash":
				return printBashCompletion(a, c.Root())
			case "zsh":
				return c.Root().GenZshCompletion(a.stdout)
			case "fish":
				return c.Root().GenFishCompletion(a.stdout, true)
			}
			return exit.UsageError("name a shell: bash, zsh or fish")
		},
	}
}

// printBashCompletion makes cobra's script work without the bash-completion package too.
func printBashCompletion(a *app, root *cobra.Command) error {
	var script strings.Builder
	if err := root.GenBashCompletionV2(&script, true); err != nil {
		return err
	}
	return output.Emit(a.stdout, strings.ReplaceAll(script.String(), "_filedir", "__redlockctl_filedir")+bashStandIns)
}

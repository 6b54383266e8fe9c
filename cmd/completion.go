package cmd

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
)

// completionTime is how long the shell may be kept waiting for lock names.
const completionTime = 700 * time.Millisecond

func newCompletion(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish",
		Short: "Print the completion script for a shell",
		Long:  "Prints the completion script for a shell. --key then completes the names of held locks.",
		Example: `  source <(redlockctl completion bash)
  redlockctl completion zsh > "${fpath[1]}/_redlockctl"
  redlockctl completion fish > ~/.config/fish/completions/redlockctl.fish`,
		Args:        atMost(1),
		ValidArgs:   []string{"bash", "zsh", "fish"},
		Annotations: map[string]string{storelessAnnotation: "true"},
		RunE: func(c *cobra.Command, args []string) error {
			switch strings.Join(args, "") {
			case "bash":
				return c.Root().GenBashCompletionV2(a.stdout, true)
			case "zsh":
				return c.Root().GenZshCompletion(a.stdout)
			case "fish":
				return c.Root().GenFishCompletion(a.stdout, true)
			}
			return usageError("name a shell: bash, zsh or fish")
		},
	}
}

func completeWords(c *cobra.Command, flag string, words ...string) {
	_ = c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

// completeKeys offers only names that mean nothing to a shell, since anyone who
// can reach the store can choose one.
func completeKeys(c *cobra.Command, _ []string, typed string) (keys []string, _ cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(context.Background(), completionTime)
	defer cancel()
	statuses, _ := within(ctx, func() ([]lockops.Status, error) {
		s, err := newSession(c, nil)
		if err != nil {
			return nil, err
		}
		defer s.locker.Close()
		return s.locker.List(ctx, "")
	})
	for _, status := range statuses {
		if key := status.Key; strings.HasPrefix(key, typed) && key == escape(key) && !strings.ContainsAny(key, " `$'\"\\;&|<>()*?[]!#~") {
			keys = append(keys, key)
		}
	}
	return keys, cobra.ShellCompDirectiveNoFileComp
}

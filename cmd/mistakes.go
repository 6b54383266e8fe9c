package cmd

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var errNoCommand = usageError("no command was given").
	withHint("try 'redlockctl run --key job -- echo hello', or 'redlockctl --help'")

// misconceptions are flags that other tools lead people to expect.
var misconceptions = map[string]string{
	"timeout":  "--wait limits the wait for the lock, as flock's --timeout does; --max-runtime limits the job",
	"password": "a flag would show in ps; use --password-file or REDLOCKCTL_PASSWORD",
}

func unknownCommand(c *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, command := range c.Root().Commands() {
		if !command.Hidden {
			names = append(names, command.Name())
		}
	}
	err := usageError("unknown command %q", withoutSecret(args[0]))
	if name, near := nearest(args[0], names); near {
		return err.withHint("did you mean '%s %s'?", program, name)
	}
	return err.withHint("'%s --help' lists the commands", program)
}

// atMost accepts that many arguments.
func atMost(n int) cobra.PositionalArgs {
	return func(c *cobra.Command, args []string) error {
		if len(args) > n {
			return usageError("unexpected argument %q", withoutSecret(args[n])).withHint("usage: %s", usageLine(c))
		}
		return nil
	}
}

// explainFlagError words pflag's errors itself, since those quote the whole
// argument, which may hold a password.
func explainFlagError(c *cobra.Command, err error) error {
	seeHelp := "see '" + c.CommandPath() + " --help'"
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return usageError("--%s: %q: %v", bad.GetFlag().Name, withoutSecret(bad.GetValue()), errors.Unwrap(bad)).withHint("%s", seeHelp)
	} else if missing, ok := errors.AsType[*pflag.ValueRequiredError](err); ok {
		return usageError("--%s needs a value", missing.GetFlag().Name).withHint("%s", seeHelp)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return usageError("a flag is malformed").withHint("%s", seeHelp)
	}
	name := unknown.GetSpecifiedName()
	if unknown.GetSpecifiedShortnames() != "" {
		return usageError("unknown flag -%s", name).withHint("%s", seeHelp)
	} else if advice, known := misconceptions[name]; known {
		return usageError("there is no --%s: %s", name, advice)
	}
	return usageError("unknown flag --%s", withoutSecret(name)).withHint("%s", suggestFlag(c, name, seeHelp))
}

func suggestFlag(c *cobra.Command, name, otherwise string) string {
	for _, other := range newRoot(&app{stderr: newPrinter()}).Commands() {
		if other.Flags().Lookup(name) != nil {
			return "that is a flag of '" + other.CommandPath() + "'"
		}
	}
	var names []string
	c.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	if name, near := nearest(name, names); near {
		return "did you mean --" + name + "?"
	}
	return otherwise
}

// withoutSecret hides what may be a password in a word that went to the wrong place.
func withoutSecret(word string) string {
	if at := strings.LastIndexByte(word, '@'); at >= 0 {
		return "..." + word[at:]
	} else if scheme, _, isURL := strings.Cut(word, "://"); isURL {
		return scheme + "://..."
	}
	return word
}

// nearest returns the name that takes the fewest edits, and whether it is few
// enough to be a typing mistake.
func nearest(word string, names []string) (best string, near bool) {
	word = strings.ToLower(word[:min(len(word), 64)])
	fewest := 0
	for _, name := range names {
		edits := editDistance(word, name)
		if len(word) >= 3 && (strings.HasPrefix(name, word) || strings.HasPrefix(word, name)) {
			edits = min(edits, 2)
		}
		if best == "" || edits < fewest {
			best, fewest = name, edits
		}
	}
	return best, fewest <= 2
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

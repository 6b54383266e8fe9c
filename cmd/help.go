package cmd

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
)

// storelessAnnotation marks a command whose help leaves out the store's flags.
const storelessAnnotation = "storeless"

// section is a table in a command's help. The manual pages and the reference
// are made from the same ones.
type section struct {
	title string
	rows  []definition
}

type definition struct {
	term, meaning string
	// flag is the long name of the flag that the row is about, if any.
	flag string
}

func newHelp() *cobra.Command {
	return &cobra.Command{
		Use:         "help [COMMAND|TOPIC]",
		Short:       "Show the full help of a command or topic",
		Args:        cmdline.AtMost(1),
		Annotations: map[string]string{storelessAnnotation: "true"},
		ValidArgsFunction: func(c *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
			for _, command := range c.Root().Commands() {
				if !command.Hidden && len(args) == 0 {
					names = append(names, cobra.CompletionWithDesc(command.Name(), command.Short))
				}
			}
			return names, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(c *cobra.Command, args []string) error {
			subject, unknown, _ := c.Root().Find(args)
			if len(unknown) > 0 {
				return cmdline.UnknownCommand(c, unknown)
			}
			writeHelp(c.OutOrStdout(), subject)
			return nil
		},
	}
}

// paragraphs returns a command's description, each paragraph on one line.
func paragraphs(c *cobra.Command) []string {
	list := strings.Split(cmp.Or(c.Long, c.Short+"."), "\n\n")
	for i, paragraph := range list {
		list[i] = strings.ReplaceAll(paragraph, "\n", " ")
	}
	return list
}

func sectionsOf(c *cobra.Command) []section {
	if topic, ok := topicSections[c.Name()]; ok {
		return topic()
	}
	commands, topics := section{title: "Commands"}, section{title: "Help topics"}
	for _, command := range c.Commands() {
		if row := (definition{term: command.Name(), meaning: command.Short}); !command.Runnable() {
			topics.rows = append(topics.rows, row)
		} else if !command.Hidden {
			commands.rows = append(commands.rows, row)
		}
	}
	sections := []section{commands, topics}
	for _, group := range cmdline.Groups {
		if c.Annotations[storelessAnnotation] == "" || (group != cmdline.GroupStore && group != cmdline.GroupRedis) {
			sections = append(sections, flagSection(c, group))
		}
	}
	return slices.DeleteFunc(sections, func(s section) bool { return len(s.rows) == 0 })
}

func flagSection(c *cobra.Command, group string) section {
	flags := section{title: group + " flags"}
	seen := map[*pflag.Flag]bool{}
	add := func(flag *pflag.Flag) {
		if seen[flag] || !slices.Contains(flag.Annotations[cmdline.GroupAnnotation], group) {
			return
		}
		seen[flag] = true
		placeholder, usage := pflag.UnquoteUsage(flag)
		term := strings.TrimSpace("--" + flag.Name + " " + placeholder)
		if flag.Shorthand != "" {
			term = "-" + flag.Shorthand + ", " + term
		}
		flags.rows = append(flags.rows, definition{term, usage, flag.Name})
	}
	c.Flags().VisitAll(func(flag *pflag.Flag) {
		if c.Root().PersistentFlags().Lookup(flag.Name) == nil {
			add(flag)
		}
	})
	c.Root().PersistentFlags().VisitAll(add)
	return flags
}

// writeHelp answers "help COMMAND".
func writeHelp(w io.Writer, c *cobra.Command) {
	_ = output.Emit(w, renderHelp(c, sectionsOf(c), ""))
}

// writeShortHelp answers "COMMAND --help". It explains the flags that most people need, and names the others.
func writeShortHelp(w io.Writer, c *cobra.Command) {
	if c.Annotations[storelessAnnotation] != "" || !c.Runnable() {
		writeHelp(w, c)
		return
	}
	common, others := section{title: "Common flags"}, []string{}
	for _, s := range sectionsOf(c) {
		for _, row := range s.rows {
			if isCommonFlag(c, row.flag) {
				common.rows = append(common.rows, row)
			} else if row.flag != "help" {
				others = append(others, "--"+row.flag)
			}
		}
	}
	footer := fmt.Sprintf("More flags, which '%s help %s' explains:\n  %s\n\n",
		program, c.Name(), output.Hang(strings.Join(others, " "), 2, output.DefaultColumns))
	_ = output.Emit(w, renderHelp(c, []section{common}, footer))
}

// commonFlags picks from the commands that have too many flags of their own to show them all.
var commonFlags = map[string][]string{
	"run":     {"key", "wait", "command", "max-runtime", "schedule", "quiet"},
	"acquire": {"key", "ttl", "note", "wait", "while-pid", "json"},
	"cron":    {"name", "retries", "keep-output", "dry-run", "json", "listen"},
}

func isCommonFlag(c *cobra.Command, name string) bool {
	if name == "redis" || name == "local" {
		return true
	} else if picked, ok := commonFlags[c.Name()]; ok {
		return slices.Contains(picked, name)
	}
	return c.Root().PersistentFlags().Lookup(name) == nil
}

func renderHelp(c *cobra.Command, sections []section, footer string) string {
	var text strings.Builder
	for _, paragraph := range paragraphs(c) {
		text.WriteString(output.Hang(paragraph, 0, output.DefaultColumns) + "\n\n")
	}
	if c.Runnable() {
		text.WriteString("Usage:\n  " + cmdline.UsageLine(c) + "\n\n")
	}
	if c.Example != "" {
		text.WriteString("Examples:\n" + c.Example + "\n\n")
	}
	for _, s := range sections {
		text.WriteString(s.title + ":\n" + renderDefinitions(s.rows) + "\n")
	}
	if !c.HasParent() {
		fmt.Fprintf(&text, "'%s help COMMAND' shows a command's flags, and how to name a store.\n\n", program)
	}
	return strings.TrimSuffix(text.String()+footer, "\n")
}

func renderDefinitions(rows []definition) string {
	column := 0
	for _, row := range rows {
		column = max(column, len(row.term)+4)
	}
	var text strings.Builder
	for _, row := range rows {
		text.WriteString(output.Pad("  "+row.term, column) + output.Hang(row.meaning, column, output.DefaultColumns) + "\n")
	}
	return text.String()
}

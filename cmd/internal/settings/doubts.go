package settings

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/duration"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/lockops"
)

// Doubt is input that is obeyed as it stands, but that is unlikely to be what was meant.
type Doubt struct {
	Check, Detail, Remedy string
	// Level is how doctor rates it.
	Level lockops.Level
	// IsNotice lets --quiet silence it.
	IsNotice bool
}

// findDoubts is the one place that looks over all the input of a call.
func findDoubts(flags *pflag.FlagSet, sources layers, store layer) (doubts []Doubt) {
	flags.Visit(func(flag *pflag.Flag) {
		source := "--" + flag.Name
		switch {
		case flag.Name == "key" || flag.Name == "job" || flag.Name == "owner":
			for _, name := range flagWords(flag) {
				doubts = append(doubts, doubtName(flag.Name, source, name)...)
			}
		case flag.Value.Type() == cmdline.DurationType:
			doubts = append(doubts, doubtDuration(flag.Name, source, flag.Value.String())...)
		}
	})
	for _, s := range settingTable {
		v := sources.value(s.name)
		isInForce := store[s.name].isSet() || s.name == "config"
		switch {
		case s.kind == kindDuration:
			doubts = append(doubts, doubtDuration(s.name, v.source, v.typed)...)
		case s.kind == kindName && isInForce:
			doubts = append(doubts, doubtName(s.name, v.source, v.typed)...)
		case s.kind == kindPath && isInForce:
			doubts = append(doubts, doubtName(s.name, v.source, v.typedPath())...)
		}
	}
	return append(doubts, ignoredVariables()...)
}

// doubtName never corrects a name: other callers, and older versions, use it as it is.
func doubtName(check, source, name string) []Doubt {
	oddity := spelling.Oddity(name)
	if oddity == "" {
		return nil
	}
	remedy := "it is used as it is; correct it if that was not meant"
	if slices.Contains([]string{"key", "job", "prefix", "dir"}, check) {
		remedy = "it is used as it is, so a caller that spells it otherwise takes another lock; correct it on all hosts at once"
	}
	return []Doubt{{Check: check, Level: lockops.LevelFailure, Detail: fmt.Sprintf("%s: %q %s", source, name, oddity), Remedy: remedy}}
}

func doubtDuration(check, source, text string) []Doubt {
	if !duration.MayMeanMonths(text) {
		return nil
	}
	return []Doubt{{
		Check: check, Level: lockops.LevelWarning, Detail: fmt.Sprintf("%s: %q is read as minutes, not months", source, text),
		Remedy: "write m for minutes; for a month, write 30d or use --schedule @monthly",
	}}
}

// typedPath is a path as it was given, but for a ~/ that we have expanded.
func (v value) typedPath() string {
	if strings.HasPrefix(v.typed, "~/") && homeDir() != "" {
		return v.text()
	}
	return v.typed
}

// oddPathHint may explain why a file is not found.
func (v value) oddPathHint() string {
	if oddity := spelling.Oddity(v.typedPath()); oddity != "" {
		return "the path " + oddity
	}
	return ""
}

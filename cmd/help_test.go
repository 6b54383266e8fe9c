package cmd

import (
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestHelpFitsAndShowsEveryFlag(t *testing.T) {
	root := newRoot(&app{stderr: newPrinter()})
	for _, c := range append(root.Commands(), root) {
		var help strings.Builder
		writeHelp(&help, c)
		for line := range strings.Lines(help.String()) {
			if width(line) > defaultColumns+1 {
				t.Errorf("%s: %q is too long", c.Name(), line)
			}
		}
		c.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) {
			if !strings.Contains(help.String(), " --"+flag.Name) {
				t.Errorf("%s: --%s is in no group", c.Name(), flag.Name)
			}
		})
	}
}

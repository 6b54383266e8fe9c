package cmd

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/fatih/color"
	"github.com/mattn/go-isatty"
	"golang.org/x/sys/unix"
)

const defaultColumns = 80

// terminalWidth is 0 for a stream that is not a terminal.
func terminalWidth(stream io.Writer) int {
	file, ok := stream.(*os.File)
	if !ok || !isatty.IsTerminal(file.Fd()) {
		return 0
	}
	if size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil && size.Col > 0 {
		return int(size.Col)
	}
	return defaultColumns
}

// colorMode is the value of --color. Empty means auto.
type colorMode string

func (m *colorMode) Set(text string) error {
	if text = strings.ToLower(text); !slices.Contains([]string{"auto", "always", "never"}, text) {
		return errors.New("not one of auto, always and never")
	}
	*m = colorMode(text)
	return nil
}

func (m *colorMode) String() string { return string(*m) }
func (m *colorMode) Type() string   { return "when" }

func (m *colorMode) painter(stream io.Writer) painter {
	if *m == "always" || *m == "never" {
		return *m == "always"
	}
	return painter(os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" && terminalWidth(stream) > 0)
}

// painter says whether a stream gets colour.
type painter bool

func (p painter) paint(tint color.Attribute, text string) string {
	if !p {
		return text
	}
	brush := color.New(tint)
	brush.EnableColor()
	return brush.Sprint(text)
}

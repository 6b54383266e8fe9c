package output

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

// DefaultColumns is the width of the help, and of a terminal that does not tell its own.
const DefaultColumns = 80

// TerminalWidth is 0 for a stream that is not a terminal.
func TerminalWidth(stream io.Writer) int {
	file, ok := stream.(*os.File)
	if !ok || !isatty.IsTerminal(file.Fd()) {
		return 0
	}
	if size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil && size.Col > 0 {
		return int(size.Col)
	}
	return DefaultColumns
}

// ColorMode is the value of --color. Empty means auto.
type ColorMode string

// Set reads the flag.
func (m *ColorMode) Set(text string) error {
	text = strings.ToLower(text)
	if !slices.Contains([]string{"auto", "always", "never"}, text) {
		return errors.New("not one of auto, always and never")
	}
	*m = ColorMode(text)
	return nil
}

func (m *ColorMode) String() string { return string(*m) }

// Type completes pflag.Value.
func (m *ColorMode) Type() string { return "when" }

// Style is how text is laid out for one stream.
type Style struct {
	// Columns is 0 for a stream that is not a terminal.
	Columns int
	Color   bool
}

// StyleOf looks at the stream, and at the variables that turn colour off.
func (m *ColorMode) StyleOf(stream io.Writer) Style {
	style := Style{Columns: TerminalWidth(stream), Color: *m == "always"}
	if *m != "always" && *m != "never" {
		style.Color = style.Columns > 0 && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	}
	return style
}

// Paint tints text if the stream gets colour.
func (s Style) Paint(tint color.Attribute, text string) string {
	if !s.Color {
		return text
	}
	brush := color.New(tint)
	brush.EnableColor()
	return brush.Sprint(text)
}

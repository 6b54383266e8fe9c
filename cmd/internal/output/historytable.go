package output

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fatih/color"

	"github.com/redlockctl/redlockctl/cmd/internal/duration"
	"github.com/redlockctl/redlockctl/lockops"
)

// The layouts of times on a terminal.
const (
	startLayout = "Jan _2 15:04:05"
	tickLayout  = "Jan _2 15:04"
)

// HistoryTable has a row for each run of a key.
func HistoryTable(status lockops.Status, style Style) Table {
	const host, took, bar, exitCode, tick = 1, 2, 3, 5, 6
	table := Table{
		Header:    []string{"STARTED", "HOST", "DURATION", "", "OUTCOME", "EXIT", "TICK"},
		Clippable: []int{host},
		Optional:  []int{bar, tick, took, exitCode, host},
		Footer:    historyFooter(status),
	}
	var longest time.Duration
	for _, run := range status.History.Runs {
		longest = max(longest, run.Duration)
	}
	for _, run := range status.History.Runs {
		row := runRow(run, longest, style)
		if style.Columns == 0 {
			row = slices.Delete(row, bar, bar+1)
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

func runRow(run lockops.Run, longest time.Duration, style Style) []string {
	took, bar, exitCode := absent, "", absent
	if run.Result != lockops.ResultVanished {
		took, bar = duration.Format(run.Duration), style.Paint(color.Faint, durationBar(run.Duration, longest, style))
	}
	if run.HasExitCode() {
		exitCode = strconv.Itoa(run.ExitCode)
	}
	return []string{
		localCell(run.Started, startLayout, style), Escape(run.Host), durationCell(took, style), bar,
		outcomeCell(run.Result, style), exitCode, localCell(run.Tick, tickLayout, style),
	}
}

func localCell(t time.Time, layout string, style Style) string {
	return timeCell(t, style, func(t time.Time) string { return t.Local().Format(layout) })
}

// durationCell ends under the last letter of its title.
func durationCell(text string, style Style) string {
	if style.Columns == 0 {
		return text
	}
	return fmt.Sprintf("%*s", len("DURATION"), text)
}

// durationBar draws a share of the longest run, in eighths of a column.
func durationBar(d, longest time.Duration, style Style) string {
	const columns = 8
	eighths := max(int(math.Round(8*columns*float64(d)/float64(max(longest, 1)))), 1)
	if style.ASCII {
		return strings.Repeat("#", (eighths+7)/8)
	}
	partial := [...]string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}
	return strings.Repeat("█", eighths/8) + partial[eighths%8]
}

func outcomeCell(result lockops.Result, style Style) string {
	m, text := markOf(result), Escape(string(result))
	if style.Columns > 0 {
		text = m.signIn(style) + " " + text
	}
	return style.Paint(m.tint, text)
}

func historyFooter(status lockops.Status) (lines []string) {
	history := status.History
	if next := nextTick(status); !next.IsZero() {
		lines = append(lines, Escape(fmt.Sprintf("Schedule %s, next tick %s.", history.Schedule, relative(next, status.Now))))
	}
	if history.Skips.Count > 0 {
		lines = append(lines, Escape("Skipped "+describeSkips(history.Skips, status.Now)+"."))
	}
	return append(lines, "Times are local ("+status.Now.Local().Format("MST")+").")
}

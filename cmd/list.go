package cmd

import (
	"slices"
	"strconv"
	"strings"

	"github.com/fatih/color"
	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
)

type listOptions struct {
	json bool
}

func newList(a *app) *cobra.Command {
	o := &listOptions{}
	c := &cobra.Command{
		Use:   "list [GLOB] [flags]",
		Short: "List the locks that are held",
		Long: `Lists the locks held through redlockctl, one a row: key, mode, holder, age, lease
left, waiters and command. On a terminal this is a table. Otherwise there is no
header, and tabs separate the columns.`,
		Example: `  redlockctl list
  redlockctl list 'deploy-*' --json`,
		Args:              atMost(1),
		ValidArgsFunction: completeKeys,
		RunE:              func(c *cobra.Command, args []string) error { return o.run(c, a, strings.Join(args, "")) },
	}
	inGroup(c.Flags(), groupOutput, func() { c.Flags().BoolVar(&o.json, "json", false, "Print an array of inspect's objects") })
	return c
}

func (o *listOptions) run(c *cobra.Command, a *app, glob string) error {
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.locker.Close()
	statuses, err := s.locker.List(c.Context(), glob)
	if err != nil {
		return err
	}
	if o.json {
		objects := make([]statusJSON, len(statuses))
		for i, status := range statuses {
			objects[i] = statusToJSON(status)
		}
		return emitJSON(a.stdout, objects)
	}
	rows := make([][]string, len(statuses))
	for i, status := range statuses {
		rows[i] = listRow(status)
	}
	columns := terminalWidth(a.stdout)
	if columns > 0 && len(rows) == 0 {
		a.stderr.notice("no lock is held")
		return nil
	} else if columns > 0 {
		return emit(a.stdout, renderTable(rows, columns, a.stderr.color.painter(a.stdout)))
	}
	var text strings.Builder
	for _, row := range rows {
		text.WriteString(strings.Join(row, "\t") + "\n")
	}
	return emit(a.stdout, text.String())
}

var listHeader = []string{"KEY", "MODE", "HOLDER", "AGE", "LEFT", "QUEUE", "COMMAND"}

// The columns that can be long, in the order in which they give up their room.
var clippable = []int{6, 2, 0}

func listRow(status lockops.Status) []string {
	holder, age, command := "-", "-", "-"
	if first := status.Holders[0]; first.Process != nil {
		holder = first.Process.Host + ":" + strconv.Itoa(first.Process.PID)
		age, command = formatDuration(status.Now.Sub(first.Since)), first.Process.Command
	}
	left := strings.TrimSuffix(describeLease(status.Now, leaseEnd(status)), " left")
	return []string{escape(status.Key), describeMode(status), escape(holder), age, left, strconv.Itoa(len(status.Waiters)), escape(command)}
}

func renderTable(rows [][]string, columns int, p painter) string {
	const gap, narrowest = 2, 12
	rows = slices.Insert(rows, 0, listHeader)
	widths, excess := make([]int, len(listHeader)), gap*(len(listHeader)-1)-columns
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], width(row[i]))
		}
		excess += widths[i]
	}
	for _, i := range clippable {
		cut := max(min(excess, widths[i]-narrowest), 0)
		widths[i], excess = widths[i]-cut, excess-cut
	}
	var table strings.Builder
	for n, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(pad(clip(cell, widths[i]), widths[i]+gap))
		}
		text := strings.TrimRight(line.String(), " ")
		if n == 0 {
			text = p.paint(color.Faint, text)
		}
		table.WriteString(text + "\n")
	}
	return table.String()
}

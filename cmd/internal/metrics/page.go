// Package metrics writes the state of locks and jobs in Prometheus's text format.
package metrics

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redlockctl/redlockctl/lockops"
)

// Page collects keys, since the format wants all samples of a metric together.
type Page struct {
	late    time.Duration
	prefix  string
	byLabel map[string]samples
}

// NewPage is for the keys under one prefix, which may be empty. It calls a job overdue late after its tick.
func NewPage(late time.Duration, prefix string) *Page {
	return &Page{late: late, prefix: prefix, byLabel: map[string]samples{}}
}

// Add takes the samples of a key.
func (p *Page) Add(status lockops.Status) {
	p.byLabel[labelValue(status.Key)] = samplesOf(status, p.late)
}

// Write prints the page, in the order of the keys.
func (p *Page) Write(w io.Writer) error {
	// A bufio.Writer keeps its first error for Flush.
	text := bufio.NewWriter(w)
	keys, prefix := slices.Sorted(maps.Keys(p.byLabel)), labelValue(p.prefix)
	for _, f := range keyFamilies {
		_, _ = text.WriteString(f.heading())
		for _, key := range keys {
			for _, s := range p.byLabel[key] {
				if s.family == f {
					_, _ = text.WriteString(s.line(key, prefix))
				}
			}
		}
	}
	if err := text.Flush(); err != nil {
		return fmt.Errorf("cannot write the metrics: %w", err)
	}
	return nil
}

// WriteUp prints whether the store can be read. That is for a server: a file is
// left as it is when the store is away, so it could only ever say yes.
func WriteUp(w io.Writer, prefix string, isUp bool) error {
	_, err := io.WriteString(w, up.heading()+sample{family: up, value: oneIf(isUp)}.line("", labelValue(prefix)))
	return err
}

func (f *family) heading() string {
	return fmt.Sprintf("# HELP %s %s\n# TYPE %s %s\n", f.name, f.help, f.name, f.kind)
}

// line takes values from labelValue, and leaves out a label that is empty.
func (s sample) line(key, prefix string) string {
	var labels []string
	for _, label := range [...]struct{ name, value string }{{"key", key}, {"outcome", string(s.outcome)}, {"prefix", prefix}} {
		if label.value != "" {
			labels = append(labels, label.name+`="`+label.value+`"`)
		}
	}
	series := s.family.name
	if len(labels) > 0 {
		series += "{" + strings.Join(labels, ",") + "}"
	}
	return series + " " + strconv.FormatFloat(s.value, 'f', -1, 64) + "\n"
}

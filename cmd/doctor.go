package cmd

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fatih/color"
	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
)

const configurationNode = "configuration"

type doctorOptions struct {
	json bool
}

func newDoctor(a *app) *cobra.Command {
	o := &doctorOptions{}
	c := &cobra.Command{
		Use:   "doctor [flags]",
		Short: "Check the configuration and each node",
		Long: `Says which store is in use and why, tries a real lock on each node, and looks for
what could lose one. Each finding comes with its remedy. Exits 1 if locks would
not work, or could be lost without notice.`,
		Example: `  redlockctl doctor
  redlockctl doctor --redis redis+sentinel://s1,s2,s3/main --ttl 2m`,
		Args:              atMost(0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(c *cobra.Command, _ []string) error { return o.run(c, a) },
	}
	inGroup(c.Flags(), groupLock, func() { c.Flags().String("ttl", "", "Check for leases of `TIME` (default 30s)") })
	inGroup(c.Flags(), groupOutput, func() { c.Flags().BoolVar(&o.json, "json", false, "Print the findings as JSON") })
	return c
}

func (o *doctorOptions) run(c *cobra.Command, a *app) error {
	var findings []lockops.Finding
	switch s, err := newSession(c, a.stderr.trace); {
	case exitCode(err) == exitUsage:
		return err
	case err != nil:
		findings = []lockops.Finding{{
			Node: configurationNode, Check: "settings", Level: lockops.LevelFailure,
			Detail: err.Error(), Remedy: cmp.Or(hintOf(err), "correct that setting"),
		}}
	default:
		defer s.locker.Close()
		findings = append(s.findings(), s.locker.Diagnose(c.Context(), s.ttl)...)
	}
	if err := o.print(a, findings); err != nil {
		return err
	} else if countLevel(findings, lockops.LevelFailure) > 0 {
		return exitStatus(1)
	}
	return nil
}

// findings says which settings are in force, and where each came from.
func (s *session) findings() []lockops.Finding {
	note := func(check, detail, source string) lockops.Finding {
		return lockops.Finding{Node: configurationNode, Check: check, Level: lockops.LevelOK, Detail: detail + ", from " + source}
	}
	store := note("store", "built-in at "+s.locker.String(), cmp.Or(s.chosen.source, "the default"))
	if s.store["redis"].isSet() {
		store = note("store", "Redis at "+s.locker.String(), s.chosen.source)
	} else if !s.chosen.isSet() {
		store.Level, store.Remedy = lockops.LevelWarning, "this covers one user on one host: name a server with --redis, or confirm it with --local"
	}
	findings := []lockops.Finding{store, note("ttl", formatDuration(s.ttl), cmp.Or(s.ttlSetting.source, "the default"))}
	for _, name := range []string{"prefix", "quorum", "replicas", "min-uptime", "connect-timeout", "username", "tls-ca", "tls-cert"} {
		if v := s.store[name]; v.text() != "" {
			findings = append(findings, note(name, v.text(), v.source))
		}
	}
	if v := s.store[password]; v.isSet() {
		findings = append(findings, note(password, "set", v.source))
	}
	return findings
}

func (o *doctorOptions) print(a *app, findings []lockops.Finding) error {
	if !o.json {
		return emit(a.stdout, renderFindings(findings, terminalWidth(a.stdout), a.stderr.color.painter(a.stdout)))
	}
	type findingJSON struct {
		Node   string        `json:"node"`
		Check  string        `json:"check"`
		Level  lockops.Level `json:"level"`
		Detail string        `json:"detail"`
		Remedy string        `json:"remedy,omitempty"`
	}
	objects := make([]findingJSON, len(findings))
	for i, finding := range findings {
		objects[i] = findingJSON(finding)
	}
	return emitJSON(a.stdout, objects)
}

var levelTints = map[lockops.Level]color.Attribute{
	lockops.LevelOK: color.FgGreen, lockops.LevelUnknown: color.Faint, lockops.LevelWarning: color.FgYellow, lockops.LevelFailure: color.FgRed,
}

func renderFindings(findings []lockops.Finding, columns int, p painter) string {
	const levelWidth, checkWidth = 8, 12
	columns = cmp.Or(columns, math.MaxInt)
	var text strings.Builder
	for i, f := range findings {
		if i == 0 || f.Node != findings[i-1].Node {
			text.WriteString(strings.Repeat("\n", min(i, 1)) + p.paint(color.Bold, escape(f.Node)) + "\n")
		}
		indent := 2 + levelWidth + 1 + max(checkWidth, len(f.Check)) + 1
		fmt.Fprintf(&text, "  %s %s %s\n", p.paint(levelTints[f.Level], pad(string(f.Level), levelWidth)),
			pad(f.Check, checkWidth), hang(escape(f.Detail), indent, columns))
		if f.Remedy != "" {
			text.WriteString(pad("", indent) + p.paint(color.Faint, "fix:") + " " + hang(escape(f.Remedy), indent+len("fix: "), columns) + "\n")
		}
	}
	verdict := p.paint(color.FgGreen, "Locks work.")
	if countLevel(findings, lockops.LevelFailure) > 0 {
		verdict = p.paint(color.FgRed, "Locks are not safe to rely on.")
	}
	fmt.Fprintf(&text, "\n%s Failures: %d, warnings: %d, not checked: %d.\n", verdict,
		countLevel(findings, lockops.LevelFailure), countLevel(findings, lockops.LevelWarning), countLevel(findings, lockops.LevelUnknown))
	return text.String()
}

func countLevel(findings []lockops.Finding, level lockops.Level) int {
	return len(slices.DeleteFunc(slices.Clone(findings), func(f lockops.Finding) bool { return f.Level != level }))
}

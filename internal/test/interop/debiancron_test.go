//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// recorder is a shell that writes down its arguments, directory, input and variables, beside itself.
const recorder = `#!/bin/bash
record=$(mktemp "${0%/*}/XXXXXX")
{
  printf '%q\n' "$@" "$PWD" "$(cat; echo .)"
  tr '\0' '\n' </proc/$$/environ | grep -vE '^(REDLOCKCTL_|SHELL=)' | sort
} >"$record"
mv "$record" "$record.job"
`

var scheduleOfLine = regexp.MustCompile(`(?m)^([ \t]*)(@\w+|[\d*]\S*(\s+\S+){4})`)

// recordJobs has start run the table, and returns what each job was given.
func recordJobs(t *testing.T, table string, start func(crontab string) *rig.Process) (records []string) {
	dir := t.TempDir()
	shell := filepath.Join(dir, "shell")
	rig.Must(t, os.WriteFile(shell, []byte(recorder), 0o755))
	var paths []string
	start("SHELL="+shell+"\n"+table).Await("every job has run", func() bool {
		paths, _ = filepath.Glob(filepath.Join(dir, "*.job"))
		return len(paths) == len(scheduleOfLine.FindAllString(table, -1))
	})
	for _, path := range paths {
		record, err := os.ReadFile(path)
		rig.Must(t, err)
		records = append(records, string(record))
	}
	slices.Sort(records)
	return records
}

func TestJobsGetWhatDebiansCronGivesThem(t *testing.T) {
	rig.Run(t, rig.Binary, "cron", "--name", "app", "--dry-run", "testdata/crontab")
	text, err := os.ReadFile("testdata/crontab")
	rig.Must(t, err)
	// With @reboot nobody waits for a minute. cronsim checks the times.
	table := "HOME=/\n" + scheduleOfLine.ReplaceAllString(string(text), "$1@reboot")

	theirs := recordJobs(t, table, func(crontab string) *rig.Process { return rig.StartDebianCron(t, crontab) })
	ours := recordJobs(t, table, func(crontab string) *rig.Process {
		command := rig.Command(rig.Binary, "cron", "--name", "app", "--dir", t.TempDir(), "/dev/stdin")
		// Our jobs inherit what Debian's cron sets for itself.
		command.Stdin, command.Env = strings.NewReader(crontab), []string{"PATH=/usr/bin:/bin", "LOGNAME=root"}
		return rig.Start(t, command)
	})
	rig.Equal(t, "jobs", len(ours), 20)
	for i := range ours {
		rig.Equal(t, "what a job was given", ours[i], theirs[i])
	}
}

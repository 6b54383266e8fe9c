package cmd

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/internal/test/rig"
)

func dryRun(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "crontab")
	rig.Must(t, os.WriteFile(path, content, 0o644))
	var stdout bytes.Buffer
	a := &app{stdout: &stdout, stderr: output.NewPrinter()}
	rig.Must(t, a.execute(t.Context(), []string{"cron", "--name", "app", "--dry-run", "--json", path}))
	return stdout.String()
}

func TestACrontabGivesTheSameJobsHoweverItIsSaved(t *testing.T) {
	const text = "# Für später\nCRON_TZ=UTC\n0 0 29 2 * echo grüß%input\n# redlockctl: --job last\n@reboot true\n"
	want := dryRun(t, []byte(text))
	rig.Contains(t, want, `"line":3,"schedule":"CRON_TZ=UTC 0 0 29 2 *","command":"echo grüß"`, `"job":"app/last"`)
	inUTF16 := func(order binary.AppendByteOrder, text string) (data []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return data
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for form, content := range map[string][]byte{
		"CRLF":            []byte(crlf),
		"CR":              []byte(strings.ReplaceAll(text, "\n", "\r")),
		"byte-order mark": []byte("\ufeff" + text),
		"UTF-16":          inUTF16(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16, no mark": inUTF16(binary.BigEndian, text),
		"Latin-1 comment": []byte(strings.Replace(text, "Für später", "F\xfcr sp\xe4ter\x85", 1)),
		"no last newline": []byte(strings.TrimSuffix(text, "\n")),
	} {
		rig.Equal(t, form, dryRun(t, content), want)
	}
}

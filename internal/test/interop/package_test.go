//go:build interop && linux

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

// builtPackage is the .deb that scripts/interop has had scripts/package build.
func builtPackage(t *testing.T) string {
	path := os.Getenv("DEB")
	rig.Equal(t, "DEB names the package", path != "", true)
	return path
}

func TestPackageHasNoLintianErrorButForItsOwnersNameAndLicence(t *testing.T) {
	report := rig.Run(t, "lintian", "--fail-on", "none", "--tag-display-limit", "0", "--show-overrides", builtPackage(t))
	rig.Contains(t, report, "O: redlockctl: statically-linked-binary")
	for _, finding := range regexp.MustCompile(`(?m)^E: redlockctl: (\S+).*`).FindAllStringSubmatch(report, -1) {
		if !slices.Contains([]string{"malformed-contact", "no-copyright-file"}, finding[1]) {
			t.Error(finding[0])
		}
	}
}

func TestPackageInstallsRunsAndIsRemoved(t *testing.T) {
	root := t.TempDir()
	rig.Must(t, os.MkdirAll(root+"/var/lib/dpkg/updates", 0o755))
	dpkg := func(args ...string) {
		rig.Run(t, append([]string{"dpkg", "--root", root, "--log", os.DevNull, "--force-not-root", "--force-bad-path"}, args...)...)
	}
	dpkg("--install", builtPackage(t))

	program, config := root+"/usr/bin/redlockctl", root+"/etc/redlockctl/config.toml"
	rig.Equal(t, "the job's output", rig.Run(t, program, "run", "--config", config, "--dir", t.TempDir(), "--key", "k", "--", "echo", "hello"), "hello")
	rig.Contains(t, rig.Run(t, "gzip", "-dc", root+"/usr/share/man/man1/redlockctl-run.1.gz"), ".TH")

	dpkg("--purge", "redlockctl")
	rig.Must(t, filepath.WalkDir(root, func(path string, _ os.DirEntry, err error) error {
		if strings.Contains(strings.TrimPrefix(path, root), "redlockctl") {
			t.Errorf("%s is left", path)
		}
		return err
	}))
}

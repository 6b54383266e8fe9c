//go:build compat && linux

package compat

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

func TestSettingsFromFilesPassThroughNestedCallsOfBoth(t *testing.T) {
	t.Parallel()
	certificates, port := rig.IssueCertificates(t, "127.0.0.1"), strconv.Itoa(rig.FreePort(t))
	rig.StartNode(t, append(certificates.Config(port), "user locks on >sesame ~* &* +@all")...)
	release, candidate := binaries(t)
	rig.Must(t, os.WriteFile(filepath.Join(release.dir, "password"), []byte("sesame\r\n"), 0o600))
	flags := "--key k --redis rediss://127.0.0.1:" + port + " --username locks --password-file password" +
		" --tls-ca " + certificates.CA + " --tls-cert " + certificates.Cert + " --tls-key " + certificates.Key
	// Once the file is gone, only the enclosing run knows the password.
	const script = `mv password gone; "$1" run --key k "$0" inspect --quiet --key k && mv gone password`
	release.do("run "+flags+" sh -c", script, release.path, candidate.path)
	// The release cannot read this spelling of a duration itself.
	candidate.do("run "+flags+" --connect-timeout 1minute sh -c", script, candidate.path, release.path)
}

func TestANameWithStrayCharactersIsTheSameLockToBoth(t *testing.T) {
	inBothDirections(t, func(t *testing.T, _ store, holder, rival binary) {
		for _, key := range []string{"job\r", `"job"`, "cafe\u0301"} {
			holder.do("acquire --ttl 1h --key", key)
			rival.want(exitHeld, "acquire --key", key)
		}
	})
}

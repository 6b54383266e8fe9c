package e2e

import (
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// TestScripts runs testdata/ at the top of the repository.
func TestScripts(t *testing.T) {
	t.Parallel()
	rig.RunScripts(t, "../../../testdata", rig.Binary)
}

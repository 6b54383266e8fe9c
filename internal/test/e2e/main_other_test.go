//go:build !linux

package e2e

import (
	"os"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// Only the scripts run here. The other tests look at processes through /proc.
func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.RaceEnabled())) }

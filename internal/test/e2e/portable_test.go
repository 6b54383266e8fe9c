//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// portableVariable makes the tests build redlockctl with the tag "portable", which
// selects the process code of macOS and FreeBSD.
const portableVariable = "E2E_PORTABLE"

var isPortable = os.Getenv(portableVariable) != ""

// portableTests are the overlap and transparency tests that need no subreaper,
// no death with the parent, and no way to tell who sent a signal.
var portableTests = []string{
	"TestPortableCodeIsInUse",
	"TestNoOverlapWhenAProcessIsSignalled",
	"TestNoOverlapWhenTheKeeperIsFrozen",
	"TestNoOverlapWhenRedisIsOutOfReach",
	"TestAFrozenFrontKeepsTheLock",
	"TestAJobMayCleanUpForAsLongAsItLikes",
	"TestWhatIsLeftGetsItsGrace",
	"TestALostLockStopsTheWholeJob",
	"TestMaxRuntime",
	"TestForceAndReplaceEndTheOldJobFirst",
	"TestNestedHoldsGoWithAKilledJob",
	"TestANestedJobGetsASignalOnce",
	"TestADeadKeeperSparesTheShellsOtherChildren",
	"TestTheJobCannotTell",
	"TestSignalsReachTheJob",
	"TestABRTEndsAJobThatDoesNotCatchIt",
	"TestAnIgnoredHangupStaysIgnored",
	"TestADaemonLivesOnWithoutTheLock",
	"TestASignalEndsAWaitAndLeavesNothing",
	"TestAPasswordPromptOnTheTerminal",
	"TestCtrlZKeepsTheLockAndFgGoesOn",
	"TestAPagerKeepsTheKeyboard",
	"TestWhilePIDReleasesWhenTheProcessDies",
	"TestForceWaitsForAWhilePIDScriptToCleanUp",
	"TestCleanupReachesADaemonHoweverTheJobEnds",
	"TestCleanupGoesOnWhenEitherProcessIsKilledDuringIt",
	"TestCleanupIsKilledAfterItsGraceAndTheJobsDaemonIsNot",
	"TestCleanupStartsWithTheTERMAndEndsBeforeTheLease",
	"TestSignalMainSparesTheWorkers",
	"TestScripts/stopping",
}

// This code lists every process of the host before a KILL. Beside the other tests, which
// start hundreds, that would take longer than the short leases here allow, so it runs alone.
func TestPortableCode(t *testing.T) {
	self, err := os.Executable()
	rig.Must(t, err)
	tests := rig.Command(self, "-test.v", "-test.parallel=6", "-test.run="+strings.Join(portableTests, "$|")+"$")
	tests.Env = append(os.Environ(), portableVariable+"=1")
	output, err := tests.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	for _, name := range portableTests {
		rig.Contains(t, string(output), "--- PASS: "+name+" ")
	}
}

// Only Linux's own code can change the name of the keeper's process.
func TestPortableCodeIsInUse(t *testing.T) {
	name := localWorld(t).run("cat /proc/$PPID/comm").want(0).output()
	rig.Equal(t, "the keeper has its own name", name == "redlock-keeper", !isPortable)
}

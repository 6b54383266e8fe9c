package rig

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// RunScripts runs the testscript files in dir, with binary on PATH. A script has a
// Redis at $REDIS, no store named, $NOWHERE for a port that is closed, and the
// commands "status CODE COMMAND..." and "await PATTERN COMMAND...".
func RunScripts(t *testing.T, dir, binary string) {
	testscript.Run(t, testscript.Params{
		Dir:                 dir,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			owner := env.T().(testing.TB)
			node := StartNode(owner)
			env.Values[testOfScript{}] = owner
			env.Setenv("REDIS", node.Address())
			env.Setenv("PORT", strconv.Itoa(node.Port))
			env.Setenv("NOWHERE", Loopback(FreePort(owner)))
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("PATH", filepath.Dir(binary)+":"+env.Getenv("PATH"))
			env.Setenv("GORACE", os.Getenv("GORACE"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"status": wantStatus, "await": awaitOutput},
	})
}

func wantStatus(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); errors.As(err, &exit) {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

type testOfScript struct{}

// awaitOutput repeats a command until its output matches.
func awaitOutput(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	Eventually(ts.Value(testOfScript{}).(testing.TB), "the output matches "+args[0], func() bool {
		ts.Check(ts.Exec(args[1], args[2:]...))
		return pattern.MatchString(ts.ReadFile("stdout"))
	})
}

// Package cmd is the redlockctl command line: one file a command, and the
// settings, output and exit codes that they share.
package cmd

import (
	"context"
	"io"
	"os"

	"github.com/redis/go-redis/v9/logging"

	"github.com/redlockctl/redlockctl/runner"
)

// app is what every command works with.
type app struct {
	args   []string
	stdout io.Writer
	// stderr is where all messages go: stdout belongs to jobs and to results.
	stderr *printer
	// keeper is set in the second process of a run.
	keeper *runner.Keeper
}

// Main runs the program in whichever role this process has, and returns its exit code.
func Main() int {
	logging.Disable()
	if detached := runner.AttachDetached(); detached != nil {
		return exitCode(tend(detached))
	}
	a := &app{args: os.Args[1:], stdout: os.Stdout, stderr: newPrinter(os.Stderr)}
	ctx := context.Background()
	if a.keeper = runner.Attach(); a.keeper != nil {
		defer a.keeper.Close()
		a.args, ctx = a.keeper.Args, a.keeper.Context()
	}
	root := newRoot(a)
	root.SetArgs(a.args)
	return a.conclude(root.ExecuteContext(ctx))
}

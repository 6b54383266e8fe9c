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
	// orphaned is set in the first process, if the second died while the job ran.
	orphaned *runner.Exit
}

// Main runs the program in whichever role this process has, and returns its exit code.
func Main() int {
	logging.Disable()
	if detached := runner.AttachDetached(); detached != nil {
		return exitCode(tend(detached))
	}
	a := &app{args: os.Args[1:], stdout: os.Stdout, stderr: newPrinter()}
	switch keeper, err := runner.Attach(); {
	case err != nil:
		return a.conclude(err)
	case keeper != nil:
		a.keeper, a.args = keeper, keeper.Args
		code := a.conclude(a.execute(keeper.Context()))
		keeper.Close(code)
		return code
	case runner.IsFront():
		return a.conclude(a.front(context.Background()))
	}
	return a.conclude(a.execute(context.Background()))
}

func (a *app) execute(ctx context.Context) error {
	root := newRoot(a)
	root.SetArgs(a.args)
	return root.ExecuteContext(ctx)
}

package rig

import (
	"io"
	"math"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Command prepares a program for Start. On Linux it gets a session of its own, out
// of reach of the developer's terminal, and it dies if the test is killed.
func Command(words ...string) *exec.Cmd {
	command := exec.Command(words[0], words[1:]...)
	command.SysProcAttr, command.WaitDelay = isolated(), Patience
	return command
}

// Process is a program that a test has started. It is killed when that test ends.
type Process struct {
	*exec.Cmd
	t              testing.TB
	stdout, stderr *os.File
	done           chan struct{}
}

// Start starts a Command, and records each output stream that the caller has not set.
func Start(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, t: t, done: make(chan struct{})}
	p.stdout, p.stderr = record(t, &command.Stdout), record(t, &command.Stderr)
	if err := command.Start(); err != nil {
		t.Fatalf("cannot start %s (the scripts in scripts/ install what their tests need): %v", p, err)
	}
	go func() {
		defer close(p.done)
		_ = command.Wait()
	}()
	t.Cleanup(p.Kill)
	return p
}

// Run runs a program that must succeed, and returns its Stdout.
func Run(t testing.TB, words ...string) string {
	t.Helper()
	return Start(t, Command(words...)).Want(0).Stdout()
}

// record uses a file, since a pipe that a child has inherited would hide the end of its parent.
func record(t testing.TB, stream *io.Writer) *os.File {
	t.Helper()
	if *stream != nil {
		return nil
	}
	file, err := os.CreateTemp("", "output") //nolint:usetesting // it has no name for long
	Must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	Must(t, os.Remove(file.Name()))
	*stream = file
	return file
}

// written leaves the file's offset alone, which the process shares.
func written(file *os.File) string {
	if file == nil {
		return ""
	}
	text, _ := io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	return string(text)
}

// Stdout is what the process has printed so far, without space at either end.
func (p *Process) Stdout() string { return strings.TrimSpace(written(p.stdout)) }

// Stderr is like Stdout.
func (p *Process) Stderr() string { return strings.TrimSpace(written(p.stderr)) }

// Output is Stdout and then Stderr.
func (p *Process) Output() string { return strings.TrimSpace(written(p.stdout) + written(p.stderr)) }

// PID stays the same after the end, when another process may have it.
func (p *Process) PID() int { return p.Process.Pid }

// IsDone reports whether the process has ended.
func (p *Process) IsDone() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Await waits until condition holds, and fails at once if the process ends without that.
func (p *Process) Await(what string, condition func() bool) {
	p.t.Helper()
	Eventually(p.t, what, func() bool {
		p.t.Helper()
		hadEnded := p.IsDone()
		holds := condition()
		if hadEnded && !holds {
			p.t.Fatalf("%s exited %d before %s:\n%s", p, p.Code(), what, p.Output())
		}
		return holds
	})
}

// AwaitOutput waits until Output has text.
func (p *Process) AwaitOutput(text string) {
	p.t.Helper()
	p.Await("it prints "+text, func() bool { return strings.Contains(p.Output(), text) })
}

// Code waits for the end of the process, and returns its ExitCode.
func (p *Process) Code() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Fatalf("gave up waiting until %s ends:\n%s", p, p.Output())
	}
	return ExitCode(p.ProcessState)
}

// Want fails the test unless the process ends with that code, and its Output has every part.
func (p *Process) Want(code int, parts ...string) *Process {
	p.t.Helper()
	if got := p.Code(); got != code {
		p.t.Fatalf("%s exited %d, want %d:\n%s", p, got, code, p.Output())
	}
	Contains(p.t, p.Output(), parts...)
	return p
}

// Signal fails the test if the process has ended.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	Must(p.t, p.Process.Signal(signal))
}

// Kill returns once the process is gone. It leaves the children alone, as kill -9 does.
func (p *Process) Kill() {
	_ = p.Process.Kill()
	<-p.done
}

// ExitCode is what a shell would see: 128 and the number of the signal, if one ended the process.
func ExitCode(state *os.ProcessState) int {
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}

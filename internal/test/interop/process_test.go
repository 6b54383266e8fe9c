//go:build interop

package interop

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// process is a program that a test talks to in lines. It ends with the test.
type process struct {
	t       *testing.T
	command *exec.Cmd
	stdin   io.WriteCloser
	// lines is closed when the program and its children have closed stdout.
	lines chan string
	log   string
}

func start(t *testing.T, words ...string) *process {
	t.Helper()
	p := &process{
		t: t, command: exec.Command(words[0], words[1:]...), //nolint:noctx // the cleanup ends it
		lines: make(chan string, 1000), log: filepath.Join(t.TempDir(), "stderr"),
	}
	log, err := os.Create(p.log)
	rig.Must(t, err)
	defer func() { _ = log.Close() }()
	p.command.Stderr, p.command.SysProcAttr = log, rig.DiesWithTest()
	p.stdin, err = p.command.StdinPipe()
	rig.Must(t, err)
	stdout, err := p.command.StdoutPipe()
	rig.Must(t, err)
	rig.Must(t, p.command.Start())
	t.Cleanup(func() { _, _ = p.command.Process.Kill(), p.command.Wait() })
	go func() {
		defer close(p.lines)
		for scanner := bufio.NewScanner(stdout); scanner.Scan(); {
			p.lines <- scanner.Text()
		}
	}()
	return p
}

func (p *process) stderr() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

func (p *process) fail(problem string) {
	p.t.Helper()
	p.t.Fatalf("%v: %s\n%s", p.command.Args, problem, p.stderr())
}

func (p *process) next() (line string, open bool) {
	p.t.Helper()
	select {
	case line, open = <-p.lines:
	case <-time.After(rig.Patience):
		p.fail("gave up waiting for output")
	}
	return line, open
}

func (p *process) read() string {
	p.t.Helper()
	line, open := p.next()
	if !open {
		p.fail("ended early")
	}
	return line
}

func (p *process) expect(want string) {
	p.t.Helper()
	if line := p.read(); line != want {
		p.fail("printed " + line + ", want " + want)
	}
}

// exits waits for that exit code, and returns what was left of stdout.
func (p *process) exits(code int) (output string) {
	p.t.Helper()
	for line, open := p.next(); open; line, open = p.next() {
		output += line
	}
	if _ = p.command.Wait(); p.command.ProcessState.ExitCode() != code {
		p.t.Fatalf("%v: %v, want %d\n%s", p.command.Args, p.command.ProcessState, code, p.stderr())
	}
	return output
}

// holdingJob shows when its lock is granted, and keeps it until finish.
var holdingJob = []string{"sh", "-c", "echo " + granted + "; exec cat"}

const granted = "granted"

func (p *process) finish() {
	p.t.Helper()
	rig.Must(p.t, p.stdin.Close())
	p.exits(0)
}

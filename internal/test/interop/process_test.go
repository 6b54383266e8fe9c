//go:build interop

package interop

import (
	"bufio"
	"io"
	"os"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// process is a program that a test talks to in lines.
type process struct {
	*rig.Process
	t     *testing.T
	stdin io.WriteCloser
	// lines is closed when the program and its children have closed stdout.
	lines chan string
}

func start(t *testing.T, words ...string) *process {
	t.Helper()
	command := rig.Command(words...)
	stdin, err := command.StdinPipe()
	rig.Must(t, err)
	// StdoutPipe would be closed at the program's end, with lines unread.
	stdout, theirs, err := os.Pipe()
	rig.Must(t, err)
	t.Cleanup(func() { _ = stdout.Close() })
	defer func() { _ = theirs.Close() }()
	command.Stdout = theirs
	p := &process{Process: rig.Start(t, command), t: t, stdin: stdin, lines: make(chan string, 1000)}
	go func() {
		defer close(p.lines)
		for scanner := bufio.NewScanner(stdout); scanner.Scan(); {
			p.lines <- scanner.Text()
		}
	}()
	return p
}

func (p *process) fail(problem string) {
	p.t.Helper()
	p.t.Fatalf("%v: %s\n%s", p.Args, problem, p.Stderr())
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
	p.Want(code)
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

//go:build bench && linux

package bench

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// holder is a job that has the lock until it is told to end.
type holder struct {
	*exec.Cmd
	input  io.WriteCloser
	output *bufio.Reader
}

// hold talks through FIFOs, since etcdctl does not pass stdin on.
func hold(b *testing.B, t tool) *holder {
	fifo := filepath.Join(b.TempDir(), "fifo")
	rig.Must(b, exec.Command("mkfifo", fifo).Run())
	h := &holder{Cmd: t.command("sh", "-c", `read -r _ <"$0"; exec date +%s%N`, fifo)}
	output, err := h.StdoutPipe()
	rig.Must(b, err)
	rig.Must(b, h.Start())
	h.output = bufio.NewReader(output)
	h.input, err = os.OpenFile(fifo, os.O_WRONLY, 0)
	rig.Must(b, err)
	return h
}

func (h *holder) end(b *testing.B) {
	rig.Must(b, h.input.Close())
	rig.Must(b, h.Wait())
}

// queue starts waiters behind a holder, lets the holder go once they have come to
// rest, and returns the milliseconds a job, from the holder's end to the last job's start.
func queue(b *testing.B, t tool, waiters int, onRelease func()) float64 {
	h := hold(b, t)
	starts, err := os.OpenFile(filepath.Join(b.TempDir(), "starts"), os.O_CREATE|os.O_RDWR|os.O_APPEND, 0o600)
	rig.Must(b, err)
	defer func() { _ = starts.Close() }()
	var commands []*exec.Cmd
	for range waiters {
		command := t.command("date", "+%s%N")
		command.Stdout = starts
		rig.Must(b, command.Start())
		commands = append(commands, command)
	}
	// The tools share no way to ask who waits. This is longer than any takes to start.
	time.Sleep(70*time.Millisecond + time.Duration(waiters)*12*time.Millisecond)
	onRelease()
	rig.Must(b, h.input.Close())
	for _, command := range commands {
		rig.Must(b, command.Wait())
	}
	ended, err := h.output.ReadString('\n')
	rig.Must(b, err)
	rig.Must(b, h.Wait())
	text, err := os.ReadFile(starts.Name())
	rig.Must(b, err)
	times := strings.Fields(string(text))
	if len(times) != waiters {
		b.Fatalf("%s ran %d of %d jobs", t.name, len(times), waiters)
	}
	return inMilliseconds(nanoseconds(b, slices.Max(times))-nanoseconds(b, ended)) / float64(waiters)
}

func nanoseconds(b *testing.B, text string) time.Duration {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	rig.Must(b, err)
	return time.Duration(n)
}

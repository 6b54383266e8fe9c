//go:build bench && linux

package bench

import (
	"io"
	"os"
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
	*rig.Process
	input io.WriteCloser
}

// hold talks through FIFOs, since etcdctl does not pass stdin on.
func hold(b *testing.B, t tool) *holder {
	fifo := filepath.Join(b.TempDir(), "fifo")
	rig.Run(b, "mkfifo", fifo)
	process := rig.Start(b, t.command("sh", "-c", `read -r _ <"$0"; exec date +%s%N`, fifo))
	input, err := os.OpenFile(fifo, os.O_WRONLY, 0)
	rig.Must(b, err)
	return &holder{process, input}
}

func (h *holder) end(b *testing.B) {
	rig.Must(b, h.input.Close())
	h.Want(0)
}

// queue starts waiters behind a holder, lets the holder go once they have come to
// rest, and returns the milliseconds a job, from the holder's end to the last job's start.
func queue(b *testing.B, t tool, waiters int, onRelease func()) float64 {
	h := hold(b, t)
	starts, err := os.OpenFile(filepath.Join(b.TempDir(), "starts"), os.O_CREATE|os.O_RDWR|os.O_APPEND, 0o600)
	rig.Must(b, err)
	defer func() { _ = starts.Close() }()
	var started []*rig.Process
	for range waiters {
		command := t.command("date", "+%s%N")
		command.Stdout = starts
		started = append(started, rig.Start(b, command))
	}
	// The tools share no way to ask who waits. This is longer than any takes to start.
	time.Sleep(70*time.Millisecond + time.Duration(waiters)*12*time.Millisecond)
	onRelease()
	rig.Must(b, h.input.Close())
	for _, waiter := range started {
		waiter.Want(0)
	}
	ended := h.Want(0).Stdout()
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

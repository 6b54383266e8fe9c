//go:build bench && linux

package bench

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, false)) }

// tool is one way to run a command under a lock, waiting for it if need be.
type tool struct {
	name   string
	prefix []string
}

func (t tool) command(job ...string) *exec.Cmd {
	words := slices.Concat(t.prefix, job)
	command := exec.Command(words[0], words[1:]...)
	command.Stderr, command.SysProcAttr = os.Stderr, rig.DiesWithTest()
	return command
}

func redlockctl(name string, store ...string) tool {
	return tool{name, slices.Concat([]string{rig.Binary, "run", "-q", "--key", "bench", "--wait", "forever"}, store, []string{"--"})}
}

func allTools(b *testing.B) []tool {
	redis := rig.StartNode(b).Address()
	wrapper, err := exec.LookPath("redsync-lock")
	rig.Must(b, err)
	rig.Must(b, rig.Reinstall(wrapper))
	return []tool{
		redlockctl("redlockctl", "--redis", redis),
		{"flock", []string{"flock", filepath.Join(b.TempDir(), "lock")}},
		{"etcdctl", []string{"etcdctl", "--endpoints", startEtcd(b), "lock", "bench", "--"}},
		{"redsync", []string{"redsync-lock", redis, "redsync", "wait"}},
		redlockctl("built-in", "--dir", b.TempDir()),
	}
}

func startEtcd(b *testing.B) (address string) {
	dir, err := os.MkdirTemp("/dev/shm", "etcd") //nolint:usetesting // its data must be in memory
	rig.Must(b, err)
	client, peer := "http://"+rig.Loopback(rig.FreePort(b)), "http://"+rig.Loopback(rig.FreePort(b))
	etcd := exec.Command("etcd", "--data-dir", dir, "--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	etcd.SysProcAttr = rig.DiesWithTest()
	rig.Must(b, etcd.Start())
	b.Cleanup(func() { _, _, _ = etcd.Process.Kill(), etcd.Wait(), os.RemoveAll(dir) })
	rig.Eventually(b, "etcd serves", func() bool {
		return exec.Command("etcdctl", "--endpoints", client, "endpoint", "health").Run() == nil
	})
	return client
}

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

// queue starts waiters behind a holder, lets the holder go once they have come to
// rest, and returns the time from its job's end to the last job's start.
func queue(b *testing.B, t tool, waiters int, onRelease func()) time.Duration {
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
	// The tools share no way to ask who waits. This is far longer than any takes to start.
	time.Sleep(200*time.Millisecond + time.Duration(waiters)*12*time.Millisecond)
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
	return nanoseconds(b, slices.Max(times)) - nanoseconds(b, ended)
}

func nanoseconds(b *testing.B, text string) time.Duration {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	rig.Must(b, err)
	return time.Duration(n)
}

// inTurns measures each case once a round, so that noise hits them alike, and
// returns the medians in milliseconds. The order is random, since a case's time
// depends on what the one before has left in the caches.
func inTurns[Case any](cases []Case, rounds int, measure func(Case) time.Duration) []float64 {
	samples := make([][]time.Duration, len(cases))
	for range rounds {
		for _, turn := range rand.Perm(len(cases)) {
			samples[turn] = append(samples[turn], measure(cases[turn]))
		}
	}
	medians := make([]float64, len(cases))
	for i := range cases {
		slices.Sort(samples[i])
		medians[i] = samples[i][rounds/2].Seconds() * 1000
	}
	return medians
}

func compare(title string, tools []tool, rounds int, measure func(tool) time.Duration) {
	medians := inTurns(tools, rounds, measure)
	fmt.Printf("\n%s (median of %d)\n", title, rounds)
	for i, t := range tools {
		fmt.Printf("  %-11s %7.2f ms   redlockctl takes %.2fx\n", t.name, medians[i], medians[0]/medians[i])
	}
}

func timeRun(b *testing.B, t tool) time.Duration {
	command := t.command("true")
	began := time.Now()
	rig.Must(b, command.Run())
	return time.Since(began)
}

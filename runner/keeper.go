package runner

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/subreaper"
	"github.com/redlockctl/redlockctl/runner/internal/pair"
)

// echoTime is within how long a signal to both processes, as pkill or systemd
// send it, counts as one.
const echoTime = 100 * time.Millisecond

// Keeper is this process in its role as the job's parent.
type Keeper struct {
	// Args are the front's arguments.
	Args []string

	link  *os.File
	front int
	wires pair.SharedWires
	// terminal says that there is a controlling terminal.
	terminal bool

	ctx       context.Context
	interrupt context.CancelCauseFunc
	signals   chan relayed
	// frontGone is closed when the front has died.
	frontGone chan struct{}
	// woken receives when a child has ended, or an alarm has gone off.
	woken chan struct{}

	mu sync.Mutex
	// unmatched has when each signal last came, unless it has since come the other way too.
	unmatched map[arrival]time.Time

	gotInterrupt        atomic.Bool
	jobHandledInterrupt bool

	outbox outbox
}

// relayed is a signal on its way to the job.
type relayed struct {
	sig syscall.Signal
	// delivered says that the terminal gave it to the front's whole group.
	delivered bool
}

// Attach returns nil unless a front started this process.
func Attach() (*Keeper, error) {
	link := pair.LinkToParent(pair.RoleKeeper)
	if link == nil {
		return nil, nil
	}
	k := &Keeper{
		link: link, front: os.Getppid(), signals: make(chan relayed, 64), unmatched: map[arrival]time.Time{},
		frontGone: make(chan struct{}), woken: make(chan struct{}, 1), outbox: outbox{link: link},
	}
	k.ctx, k.interrupt = context.WithCancelCause(context.Background())
	subreaper.Become()
	_, k.terminal = pair.ForegroundGroup()
	if k.terminal {
		// The keeper is a background group of the terminal, so under "stty tostop" printing would stop it.
		signal.Ignore(syscall.SIGTTOU)
	}
	direct, err := pair.RelayToSelf(append([]syscall.Signal{syscall.SIGCONT, syscall.SIGCHLD}, fatalSignals...)...)
	if err != nil {
		return nil, fmt.Errorf("cannot watch for signals: %w", err)
	}
	start, err := pair.Receive(link)
	if err != nil {
		return nil, Interrupted(syscall.SIGKILL)
	}
	frontIsReady := k.readSignals(link, false)
	if !frontIsReady {
		return nil, Interrupted(syscall.SIGKILL)
	}
	var args []byte
	k.wires, args = pair.TakeWires(start.Data)
	k.Args = strings.Split(strings.TrimSuffix(string(args), "\x00"), "\x00")
	go k.readSignals(direct, true)
	go func() {
		k.readSignals(link, false)
		k.interrupt(Interrupted(syscall.SIGKILL))
		close(k.frontGone)
	}()
	return k, nil
}

// readSignals returns at the end of the stream, or with true when the front is ready.
func (k *Keeper) readSignals(stream io.Reader, direct bool) (ready bool) {
	for next := make([]byte, 1); ; {
		if _, err := stream.Read(next); err != nil || next[0] == pair.Ready {
			return err == nil
		}
		sig := syscall.Signal(next[0] &^ pair.FromKernel)
		fromKernel := next[0]&pair.FromKernel != 0
		if direct && (sig == syscall.SIGCONT || sig == syscall.SIGCHLD) {
			offer(k.woken, struct{}{})
			continue
		}
		isEcho := k.noteArrival(arrival{sig, direct})
		if isEcho {
			continue
		}
		if sig == syscall.SIGINT {
			k.gotInterrupt.Store(true)
		}
		if isFatal(sig) {
			k.interrupt(Interrupted(sig))
		}
		offer(k.signals, relayed{sig, k.terminal && fromKernel && slices.Contains(keyboardSignals, sig)})
	}
}

// arrival is a signal, sent to us directly or relayed by the front.
type arrival struct {
	sig    syscall.Signal
	direct bool
}

// noteArrival reports whether the same signal has just come the other way.
func (k *Keeper) noteArrival(a arrival) (isEcho bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if twin := (arrival{a.sig, !a.direct}); time.Since(k.unmatched[twin]) < echoTime {
		delete(k.unmatched, twin)
		return true
	}
	k.unmatched[a] = time.Now()
	return false
}

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

// Context ends, with [Interrupted] as its cause, when a signal asks us to stop
// or the front dies.
func (k *Keeper) Context() context.Context { return k.ctx }

// Suspended reports whether the user has stopped the front with Ctrl-Z. A job
// should not start behind their back.
func (k *Keeper) Suspended() bool {
	if !k.terminal {
		return false
	}
	front, _ := snapshot().get(k.front)
	return front.stopped
}

// AwaitResume returns once the front runs again, or the context has ended.
func (k *Keeper) AwaitResume() {
	for k.Suspended() && k.ctx.Err() == nil {
		time.Sleep(pollPause)
	}
}

// AfterSignal calls do when a signal asks us to stop that the job was not given,
// because it came after the job's end.
func (k *Keeper) AfterSignal(do func()) {
	go func() {
		for signal := range k.signals {
			if isFatal(signal.sig) {
				do()
				return
			}
		}
	}()
}

// Close must be called before the process exits with code.
func (k *Keeper) Close(code int) {
	if code == 128+int(syscall.SIGINT) && k.gotInterrupt.Load() && !k.jobHandledInterrupt {
		k.outbox.post(pair.Message{Kind: pair.KindInterrupted})
	}
	<-k.outbox.emptied()
}

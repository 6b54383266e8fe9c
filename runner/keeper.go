package runner

import (
	"bufio"
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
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
	// terminal says that there is a controlling terminal.
	terminal bool

	ctx     context.Context
	signals chan relayed
	// frontGone is closed when the front has died.
	frontGone chan struct{}
	// continued receives when an alarm, or anyone else, sends SIGCONT.
	continued chan os.Signal

	outbox  chan message
	flushed chan struct{}
}

// relayed is a signal on its way to the job.
type relayed struct {
	sig syscall.Signal
	// delivered says that the terminal gave it to the front's whole group.
	delivered bool
}

// Attach returns nil unless [Front] started this process.
func Attach() *Keeper {
	link := linkToParent(roleKeeper)
	if link == nil {
		return nil
	}
	ctx, interrupt := context.WithCancelCause(context.Background())
	k := &Keeper{
		link: link, front: os.Getppid(), ctx: ctx, signals: make(chan relayed, 64),
		frontGone: make(chan struct{}), continued: make(chan os.Signal, 1),
	}
	becomeSubreaper()
	direct := make(chan os.Signal, 4)
	catch(direct, stopSignals...)
	catch(make(chan os.Signal, 1), syscall.SIGPIPE)
	catch(k.continued, syscall.SIGCONT)
	if _, k.terminal = foregroundGroup(); k.terminal {
		// We are in a background group, where a message could otherwise stop us.
		signal.Ignore(syscall.SIGTTOU)
	}

	reader := bufio.NewReader(link)
	if start, err := receive(reader); err == nil {
		k.Args = strings.Split(string(start.data), "\x00")
	}
	fromFront := make(chan relayed)
	go func() {
		defer close(fromFront)
		for {
			m, err := receive(reader)
			if err != nil {
				return
			}
			fromFront <- relayed{syscall.Signal(m.number), m.kind == kindTerminalSignal}
		}
	}()
	go k.merge(fromFront, direct, interrupt)
	return k
}

// merge joins the signals that the front relays with those sent to us directly.
func (k *Keeper) merge(fromFront <-chan relayed, direct <-chan os.Signal, interrupt context.CancelCauseFunc) {
	type arrival struct {
		sig    syscall.Signal
		direct bool
	}
	unmatched := map[arrival]time.Time{}
	for {
		var next relayed
		var isDirect bool
		select {
		case sig := <-direct:
			next.sig, isDirect = sig.(syscall.Signal), true
		case signal, open := <-fromFront:
			if next = signal; !open {
				interrupt(Interrupted(syscall.SIGKILL))
				close(k.frontGone)
				return
			}
		}
		if twin := (arrival{next.sig, !isDirect}); time.Since(unmatched[twin]) < echoTime {
			delete(unmatched, twin)
			continue
		}
		unmatched[arrival{next.sig, isDirect}] = time.Now()
		if isStop(next.sig) {
			interrupt(Interrupted(next.sig))
		}
		select {
		case k.signals <- next:
		default:
		}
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
	for k.Suspended() && clock.Sleep(k.ctx, echoTime) {
	}
}

// arm tells the front that a job is about to start. Later messages go through
// an outbox, since a frozen front must not block the keeper.
func (k *Keeper) arm(receipt []byte, deadline clock.Instant) {
	// If the front is dead, frontGone says so.
	_ = send(k.link, message{kind: kindReceipt, data: receipt}, message{kind: kindDeadline, number: int64(deadline)})
	k.outbox, k.flushed = make(chan message, 1), make(chan struct{})
	go func() {
		defer close(k.flushed)
		for m := range k.outbox {
			_ = send(k.link, m)
		}
	}()
}

// post replaces a message that is still unsent: only the latest matters.
func (k *Keeper) post(m message) {
	select {
	case <-k.outbox:
	default:
	}
	k.outbox <- m
}

// Close must be called before the process exits.
func (k *Keeper) Close() {
	if k.outbox != nil {
		close(k.outbox)
		<-k.flushed
	}
}

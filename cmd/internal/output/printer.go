package output

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fatih/color"

	"github.com/redlockctl/redlockctl/cmd/internal/exit"
)

// flushTimeout bounds the wait for a stderr that nobody reads.
const flushTimeout = time.Second

// Printer writes messages. Failing to is never an error: a closed or broken
// stderr must not end a lock.
type Printer struct {
	Quiet, Verbose bool
	Color          ColorMode
	began          time.Time

	// backlog has the messages of those who must not block, such as the watchdog.
	backlog chan func()
	start   sync.Once
	used    atomic.Bool
}

// realStderr stays descriptor 2 while --keep-output has put a pipe in os.Stderr.
var realStderr = os.Stderr

// NewPrinter starts the clock of the trace.
func NewPrinter() *Printer {
	return &Printer{began: time.Now(), backlog: make(chan func(), 256)}
}

// write goes around os.File, which ends the process when stderr is a broken pipe.
func (p *Printer) write(text string) {
	for data := []byte(text); len(data) > 0; {
		n, err := syscall.Write(syscall.Stderr, data)
		if err != nil && !errors.Is(err, syscall.EINTR) {
			return
		}
		data = data[max(n, 0):]
	}
}

func (p *Printer) line(tint color.Attribute, message string) string {
	return p.Color.StyleOf(realStderr).Paint(tint, "redlockctl:") + " " + Escape(message) + "\n"
}

func (p *Printer) explained(tint color.Attribute, label string, err error) string {
	text := p.line(tint, label+err.Error())
	if hint := exit.HintOf(err); hint != "" {
		text += p.line(color.Faint, "hint: "+hint)
	}
	return text
}

// Fail reports an error and its hint.
func (p *Printer) Fail(err error) { p.say(p.explained(color.FgRed, "", err)) }

// Warn reports a problem that does not end the call.
func (p *Printer) Warn(err error) { p.say(p.explained(color.FgYellow, "warning: ", err)) }

// Announce is a notice that --quiet does not silence.
func (p *Printer) Announce(format string, args ...any) {
	p.say(p.line(color.FgYellow, fmt.Sprintf(format, args...)))
}

// Notice is a message that --quiet silences.
func (p *Printer) Notice(format string, args ...any) {
	if !p.Quiet {
		p.Announce(format, args...)
	}
}

func (p *Printer) say(text string) {
	if p.Verbose {
		p.Flush()
	}
	p.write(text)
}

// FailSoon is Fail for a caller that must not block.
func (p *Printer) FailSoon(err error) {
	p.later(func() { p.write(p.explained(color.FgRed, "", err)) })
}

// Trace never blocks either.
func (p *Printer) Trace(format string, args ...any) {
	if p.Verbose {
		text := p.line(color.Faint, fmt.Sprintf("[%.3fs] ", time.Since(p.began).Seconds())+fmt.Sprintf(format, args...))
		p.later(func() { p.write(text) })
	}
}

func (p *Printer) later(step func()) {
	p.start.Do(func() {
		p.used.Store(true)
		go func() {
			for step := range p.backlog {
				step()
			}
		}()
	})
	select {
	case p.backlog <- step:
	default:
	}
}

// Flush waits for the backlog.
func (p *Printer) Flush() {
	if !p.used.Load() {
		return
	}
	done := make(chan struct{})
	p.later(func() { close(done) })
	select {
	case <-done:
	case <-time.After(flushTimeout):
	}
}

package cmd

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fatih/color"
)

// flushPatience bounds the wait for a stderr that nobody reads.
const flushPatience = time.Second

// printer writes messages. Failing to is never an error: a closed or broken
// stderr must not end a lock.
type printer struct {
	quiet, verbose bool
	color          colorMode
	began          time.Time

	// backlog has the messages of those who must not block, such as the watchdog.
	backlog chan func()
	start   sync.Once
	used    atomic.Bool
}

func newPrinter() *printer {
	return &printer{began: time.Now(), backlog: make(chan func(), 256)}
}

// write goes around os.File, which ends the process when stderr is a broken pipe.
func (p *printer) write(text string) {
	for data := []byte(text); len(data) > 0; {
		n, err := syscall.Write(syscall.Stderr, data)
		if err != nil && !errors.Is(err, syscall.EINTR) {
			return
		}
		data = data[max(n, 0):]
	}
}

func (p *printer) line(tint color.Attribute, message string) string {
	return p.color.painter(os.Stderr).paint(tint, program+":") + " " + escape(message) + "\n"
}

func (p *printer) explained(tint color.Attribute, label string, err error) string {
	text := p.line(tint, label+err.Error())
	if hint := hintOf(err); hint != "" {
		text += p.line(color.Faint, "hint: "+hint)
	}
	return text
}

func (p *printer) fail(err error) { p.say(p.explained(color.FgRed, "", err)) }
func (p *printer) warn(err error) { p.say(p.explained(color.FgYellow, "warning: ", err)) }

// announce is a notice that --quiet does not silence.
func (p *printer) announce(format string, args ...any) {
	p.say(p.line(color.FgYellow, fmt.Sprintf(format, args...)))
}

func (p *printer) notice(format string, args ...any) {
	if !p.quiet {
		p.announce(format, args...)
	}
}

func (p *printer) say(text string) {
	if p.verbose {
		p.flush()
	}
	p.write(text)
}

// failSoon is fail for a caller that must not block.
func (p *printer) failSoon(err error) {
	p.later(func() { p.write(p.explained(color.FgRed, "", err)) })
}

// trace never blocks either.
func (p *printer) trace(format string, args ...any) {
	if p.verbose {
		text := p.line(color.Faint, fmt.Sprintf("[%.3fs] ", time.Since(p.began).Seconds())+fmt.Sprintf(format, args...))
		p.later(func() { p.write(text) })
	}
}

func (p *printer) later(step func()) {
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

// flush waits for the backlog.
func (p *printer) flush() {
	if !p.used.Load() {
		return
	}
	done := make(chan struct{})
	p.later(func() { close(done) })
	select {
	case <-done:
	case <-time.After(flushPatience):
	}
}

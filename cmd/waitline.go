package cmd

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

// waitLine tells the user about a wait: live on a terminal, and else once.
type waitLine struct {
	out   *printer
	began time.Time
	// shown is the width of the live line that is on the screen.
	shown        int
	said, warned bool
}

func newWaitLine(out *printer) *waitLine { return &waitLine{out: out, began: time.Now()} }

func (w *waitLine) update(waiting lockops.Waiting) {
	if errors.Is(waiting.Reason, lockops.ErrNoExpiry) && !w.warned {
		w.warned, w.said = true, true
		w.clear()
		w.out.warn(waiting.Reason)
	}
	switch columns := terminalWidth(os.Stderr); {
	case w.out.quiet:
	case columns > 0 && !w.out.verbose && os.Getenv("TERM") != "dumb" && runner.InForeground():
		w.draw(clip(escape(liveText(waiting, time.Since(w.began))), columns-1))
	case !w.said:
		w.said = true
		w.out.notice("waiting: %v", waiting.Reason)
	}
}

func liveText(waiting lockops.Waiting, waited time.Duration) string {
	text := "waiting"
	if waited >= time.Second {
		text += " " + formatDuration(waited.Truncate(time.Second))
	}
	if waiting.Position > 0 {
		text += fmt.Sprintf(", #%d in the queue", waiting.Position)
	}
	return text + ": " + waiting.Reason.Error()
}

// draw overwrites with spaces, which needs no escape sequence.
func (w *waitLine) draw(text string) {
	w.out.write("\r" + pad(text, w.shown))
	w.shown = width(text)
}

func (w *waitLine) clear() {
	if w.shown > 0 {
		w.out.write("\r" + pad("", w.shown) + "\r")
		w.shown = 0
	}
}

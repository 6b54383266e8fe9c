package runner

import (
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
)

func TestDeadlinesFitEveryLease(t *testing.T) {
	for ttl := 500 * time.Millisecond; ttl <= 30*24*time.Hour; ttl += ttl / 3 {
		for _, grace := range []time.Duration{0, time.Millisecond, 10 * time.Second, 1000 * time.Hour} {
			valid := ttl - ttl/100 - 2*time.Millisecond
			termBy, killBy := deadlines(clock.Instant(valid), ttl, grace)
			term, kill := time.Duration(termBy), time.Duration(killBy)
			switch {
			case term < ttl/3+ttl/4+ttl/20:
				t.Errorf("ttl %s: TERM at %s leaves no retry after an outage of a quarter", ttl, term)
			case kill < term || kill-term > min(grace, ttl/3):
				t.Errorf("ttl %s, grace %s: TERM at %s and KILL at %s", ttl, grace, term, kill)
			case kill > valid-50*time.Millisecond:
				t.Errorf("ttl %s: KILL at %s leaves no margin", ttl, kill)
			}
		}
	}
}

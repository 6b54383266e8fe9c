// Command job is the work that the fault run puts under locks. For as long as it
// lives, it appends "ID FENCE SLOT TIME" to a log.
//
//	job LOG ID DURATION
//
// A job that is not over at once also starts the worst kind of child: one in its
// own session that ignores TERM and writes under the same ID.
package main

import (
	"cmp"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
)

const heartbeat = 10 * time.Millisecond

func main() {
	log, err := syscall.Open(os.Args[1], syscall.O_WRONLY|syscall.O_APPEND|syscall.O_CLOEXEC, 0)
	check(err)
	duration, err := time.ParseDuration(os.Args[3])
	check(err)
	end := clock.Now().Add(duration)
	prefix := os.Args[2] + " " + cmp.Or(os.Getenv("REDLOCKCTL_FENCE"), "0") + " " + cmp.Or(os.Getenv("REDLOCKCTL_SLOT"), "0") + " "
	beat := func() {
		_, err := syscall.Write(log, []byte(prefix+strconv.FormatInt(int64(clock.Now()), 10)+"\n"))
		check(err)
	}
	beat()
	defer beat()
	if isChild := len(os.Args) > 4; isChild {
		signal.Ignore(syscall.SIGTERM)
	} else if duration > 10*heartbeat {
		child, err := syscall.ForkExec(os.Args[0], append(os.Args, "child"), &syscall.ProcAttr{Env: os.Environ(), Sys: &syscall.SysProcAttr{Setsid: true}})
		check(err)
		defer func() {
			for _, err := syscall.Wait4(child, nil, 0, nil); err == syscall.EINTR; {
				_, err = syscall.Wait4(child, nil, 0, nil)
			}
		}()
	}
	for clock.Until(end) > 0 {
		time.Sleep(min(heartbeat, clock.Until(end)))
		beat()
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// traceVariable turns the test binary into a debugger. That must be a process of
// its own, or its waits would take the tests' children.
const traceVariable = "E2E_TRACE_PID"

// debug stops a process as a debugger does, until it is killed.
func (w *world) debug(pid int) {
	w.t.Helper()
	self, err := os.Executable()
	rig.Must(w.t, err)
	debugger := w.launch(w.command("env", traceVariable+"="+strconv.Itoa(pid), self))
	rig.Equal(w.t, "the debugger's errors", w.await(debugger.log), "<nil>")
}

func trace(pid string) int {
	runtime.LockOSThread()
	threads, err := os.ReadDir("/proc/" + pid + "/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		err = errors.Join(err, unix.PtraceSeize(id), unix.PtraceInterrupt(id))
	}
	fmt.Println(err)
	for {
		if _, err := unix.Wait4(-1, nil, unix.WALL, nil); errors.Is(err, unix.ECHILD) {
			return 0
		}
	}
}

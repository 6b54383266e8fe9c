package runner

import "syscall"

// dieWithParent has no equivalent on macOS.
func dieWithParent(*syscall.SysProcAttr) {}

package runner

import "syscall"

func dieWithParent(process *syscall.SysProcAttr) { process.Pdeathsig = syscall.SIGKILL }

package rig

import "syscall"

// DiesWithTest keeps a child from outliving a test that is killed.
func DiesWithTest() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

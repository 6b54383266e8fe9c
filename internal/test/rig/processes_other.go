//go:build !linux

package rig

import "syscall"

// Nothing here ends a child with its parent, so it stays where Ctrl-C reaches it.
func isolated() *syscall.SysProcAttr { return &syscall.SysProcAttr{} }

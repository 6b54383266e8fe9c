//go:build !linux

package rig

import "syscall"

// DiesWithTest can promise nothing here.
func DiesWithTest() *syscall.SysProcAttr { return &syscall.SysProcAttr{} }

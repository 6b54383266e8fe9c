//go:build !linux || !(amd64 || arm64)

package runner

import (
	"slices"
	"syscall"
)

func trackOrigins() {}

// cameFromTerminal guesses: in the foreground, these signals come from the keyboard.
func cameFromTerminal(sig syscall.Signal) bool {
	group, ok := foregroundGroup()
	return ok && group == syscall.Getpgrp() && slices.Contains(keyboardSignals, sig)
}

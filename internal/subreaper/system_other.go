//go:build !linux || portable

package subreaper

// Exists says that this kind of system has subreapers.
const Exists = false

// Become does nothing here.
func Become() {}

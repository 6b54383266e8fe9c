// Package session is what the commands share on the way from their flags to a lock: the
// flags that name it and ask for it, and the store that the settings lead to.
package session

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/settings"
	"github.com/redlockctl/redlockctl/lockops"
)

// Session is the settings of one call, and the locker that they lead to.
type Session struct {
	*settings.Settings
	Locker *lockops.Locker
}

// Open also tells the user what is doubtful about the settings. The caller closes the Locker.
func Open(flags *pflag.FlagSet, stderr *output.Printer) (*Session, error) {
	s, err := OpenSilently(flags, stderr.Trace)
	if err != nil {
		return nil, err
	}
	for _, doubt := range s.Doubts {
		if doubt.IsNotice {
			stderr.Notice("%s; %s", doubt.Detail, doubt.Remedy)
		} else {
			stderr.Announce("warning: %s; %s", doubt.Detail, doubt.Remedy)
		}
	}
	if !s.NamesStore() {
		stderr.Announce("no store is named, so the lock covers this user on this host only; " +
			"use --redis URL to share it, or --local to end this notice")
	}
	return s, nil
}

// OpenSilently is Open without notices. trace may be nil.
func OpenSilently(flags *pflag.FlagSet, trace func(string, ...any)) (*Session, error) {
	loaded, err := settings.Load(flags)
	if err != nil {
		return nil, err
	}
	locker, err := loaded.OpenLocker(trace)
	if err != nil {
		return nil, err
	}
	return &Session{loaded, locker}, nil
}

// Within gives up on work that cannot be cancelled, such as reading a FIFO.
func Within[T any](ctx context.Context, work func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := work()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		return *new(T), context.Cause(ctx)
	}
}

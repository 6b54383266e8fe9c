package cmd

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
)

// lockOptions are the flags that run and acquire share.
type lockOptions struct {
	request      lockops.Request
	layout       string
	conflictCode int
}

func (o *lockOptions) addFlags(c *cobra.Command, ownerUsage string) {
	flags, request := c.Flags(), &o.request
	o.conflictCode = exitHeld
	inGroup(flags, groupLock, func() {
		addKeyFlag(c, &request.Keys, "The lock's `KEY` (required); repeat it to take all or none")
		addSettingFlag(flags, "ttl")
		flags.StringVar(&request.Owner, "owner", "", ownerUsage)
		flags.StringVar(&request.Note, "note", "", "`TEXT` for inspect to show, such as a build's URL")
		flags.StringVar(&o.layout, "layout", "hash", "`TYPE` of the Redis key: hash as Redisson's (default), or string as SET NX's")
	})
	inGroup(flags, groupWaiting, func() {
		flags.VarP(waitFlag{(*durationFlag)(&request.Wait)}, "wait", "w", "Queue for up to `TIME`, or forever (default: fail at once)")
		flags.BoolP("nonblock", "n", false, "Fail at once if the lock is held, as by default")
		flags.VarP(numberFlag{&o.conflictCode, 0, 255}, "conflict-exit-code", "E", "Exit with `N` if someone else has the lock (default 75)")
		flags.BoolVar(&request.Replace, "replace", false, "Tell the run that has the lock to stop, and wait for it")
	})
	inGroup(flags, groupSharing, func() {
		flags.BoolP("exclusive", "x", false, "Hold the lock alone, as by default")
		flags.BoolVarP(&request.Shared, "shared", "s", false, "Hold it together with other readers")
		flags.Var(numberFlag{&request.Slots, 1, 1024}, "slots", "Admit up to `N` holders, each in its own slot")
	})
	completeWords(c, "layout", "hash", "string")
}

// check completes the request from the flags alone.
func (o *lockOptions) check(c *cobra.Command) error {
	request, changed := &o.request, c.Flags().Changed
	switch strings.ToLower(o.layout) {
	case "string":
		request.StringLayout = true
	case "hash":
	default:
		return usageError("--layout: %q is neither hash nor string", o.layout)
	}
	if changed("owner") {
		if err := requireOwner(c, request.Owner); err != nil {
			return err
		}
	}
	if changed("nonblock") && request.Wait > 0 {
		return usageError("--nonblock and --wait cannot be combined: one fails at once and the other waits")
	}
	if request.Replace && !changed("wait") {
		request.Wait = lockops.Forever
	}
	return cmp.Or(
		requireKey(c, request.Keys),
		exclusive(c, "replace", "nonblock", "the old job must be gone before the new one starts"),
		exclusive(c, "shared", "exclusive", "a holder is either a reader or a writer"),
		exclusive(c, "slots", "exclusive", "slots admit several holders"),
	)
}

// acquire takes the lock, and tells the user while it waits and if it is refused.
func (o *lockOptions) acquire(ctx context.Context, a *app, s *session) (*lockops.Lease, error) {
	line := newWaitLine(a.stderr)
	o.request.TTL, o.request.Enclosing, o.request.OnWait = s.ttl, s.enclosing, line.update
	lease, err := s.locker.Acquire(ctx, o.request)
	line.clear()
	switch err = causeOf(ctx, err); {
	case errors.Is(err, lockops.ErrAlreadyDone):
		a.stderr.notice("skipped: %v", err)
		return nil, exitStatus(0)
	case errors.Is(err, lockops.ErrNoExpiry):
		a.stderr.fail(err)
	case errors.Is(err, lockops.ErrHeld) && o.request.Wait > 0:
		a.stderr.notice("gave up after %s: %v", formatDuration(o.request.Wait), err)
	case errors.Is(err, lockops.ErrHeld):
		a.stderr.notice("%v; --wait would queue for it", err)
	default:
		return lease, err
	}
	return nil, exitStatus(o.conflictCode)
}

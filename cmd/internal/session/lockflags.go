package session

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/duration"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/output"
	"github.com/redlockctl/redlockctl/cmd/internal/settings"
	"github.com/redlockctl/redlockctl/lockops"
)

// LockFlags are the flags that run and acquire share.
type LockFlags struct {
	Request      lockops.Request
	ConflictCode int
	layout       string
	maxWaiters   int
}

// AddFlags gives c the flags. Each command has its own words for --owner.
func (o *LockFlags) AddFlags(c *cobra.Command, ownerUsage string) {
	flags, request := c.Flags(), &o.Request
	o.ConflictCode = exit.Held
	cmdline.InGroup(flags, cmdline.GroupLock, func() {
		AddKeyFlag(c, &request.Keys, "The lock's `KEY` (required); repeat it to take all or none")
		settings.AddFlag(flags, "ttl")
		flags.StringVar(&request.Owner, "owner", "", ownerUsage)
		flags.StringVar(&request.Note, "note", "", "`TEXT` to show to others (default: in CI, the build's URL)")
		flags.StringVar(&o.layout, "layout", "hash", "`FORM` of the Redis key: hash as Redisson's lock (default), rwlock as its read-write lock, or string as SET NX's")
	})
	cmdline.InGroup(flags, cmdline.GroupWaiting, func() {
		flags.VarP(cmdline.Wait(&request.Wait), "wait", "w", "Queue for up to `TIME`, or forever (default: fail at once)")
		flags.BoolP("nonblock", "n", false, "Fail at once if the lock is held, as by default")
		flags.VarP(cmdline.Number(&o.ConflictCode, 0, 255), "conflict-exit-code", "E", "Exit with `N` if someone else has the lock (default 75)")
		flags.Var(cmdline.Number(&o.maxWaiters, 0, math.MaxInt32), "max-waiters", "With --wait, fail at once as held if `N` are queued already")
		flags.BoolVar(&request.Replace, "replace", false, "Tell the run that has the lock to stop, and wait for it")
	})
	cmdline.InGroup(flags, cmdline.GroupSharing, func() {
		flags.BoolP("exclusive", "x", false, "Hold the lock alone, as by default")
		flags.BoolVarP(&request.Shared, "shared", "s", false, "Hold it together with other readers")
		flags.Var(cmdline.Number(&request.Slots, 1, 1024), "slots", "Admit up to `N` holders, each in its own slot")
	})
	cmdline.CompleteWords(c, "layout", "hash", "rwlock", "string")
}

// Check completes the request from the flags alone.
func (o *LockFlags) Check(c *cobra.Command) error {
	request, changed := &o.Request, c.Flags().Changed
	switch strings.ToLower(o.layout) {
	case "string":
		request.StringLayout = true
	case "rwlock":
		request.RWLockLayout = true
	case "hash":
	default:
		return exit.UsageError("--layout: %q is none of hash, rwlock and string", o.layout)
	}
	if changed("owner") {
		if err := RequireOwner(c, request.Owner); err != nil {
			return err
		}
	}
	if changed("nonblock") && request.Wait > 0 {
		return exit.UsageError("--nonblock and --wait cannot be combined: one fails at once and the other waits")
	}
	if !changed("note") {
		request.Note = buildURL()
	}
	if changed("max-waiters") {
		request.MaxWaiters = &o.maxWaiters
	}
	if request.Replace && !changed("wait") {
		request.Wait = lockops.Forever
	}
	return cmp.Or(
		o.requireName(c),
		cmdline.Exclusive(c, "replace", "nonblock", "the old job must be gone before the new one starts"),
		cmdline.Exclusive(c, "shared", "exclusive", "a holder is either a reader or a writer"),
		cmdline.Exclusive(c, "slots", "exclusive", "slots admit several holders"),
	)
}

// requireName lets --job stand in for --key.
func (o *LockFlags) requireName(c *cobra.Command) error {
	switch {
	case !c.Flags().Changed("job"):
		return RequireKey(c, o.Request.Keys)
	case o.Request.Job == "":
		return exit.UsageError("--job is empty").WithHint("a variable may be unset")
	}
	return nil
}

// WithSettings adds to request what may also come from variables and files.
func WithSettings(request lockops.Request, s *settings.Settings) lockops.Request {
	// To a request, 0 means the default grace.
	const noGrace = -1
	request.TTL, request.Grace, request.Enclosing = s.TTL, cmp.Or(s.Grace, noGrace), s.EnclosingLeases
	return request
}

// Acquire takes the lock, and tells the user while it waits and if it is refused.
func (o *LockFlags) Acquire(ctx context.Context, stderr *output.Printer, s *Session) (*lockops.Lease, error) {
	line := output.NewWaitLine(stderr)
	request := WithSettings(o.Request, s.Settings)
	request.OnWait = line.Update
	var notices []string
	request.OnNotice = func(notice string) { notices = append(notices, notice) }
	began := time.Now()
	lease, err := s.Locker.Acquire(ctx, request)
	line.Clear()
	for _, notice := range notices {
		stderr.Announce("warning: %s", notice)
	}
	queueWasFull := request.MaxWaiters != nil && time.Since(began) < request.Wait
	err = exit.CauseOf(ctx, err)
	switch {
	case errors.Is(err, lockops.ErrAlreadyDone):
		stderr.Notice("skipped: %v", err)
		return nil, exit.Status(0)
	case errors.Is(err, lockops.ErrGaveUp) || errors.Is(err, lockops.ErrTooLate):
		stderr.Notice("skipped: %v", err)
	case errors.Is(err, lockops.ErrNoExpiry):
		stderr.Fail(err)
	case errors.Is(err, lockops.ErrHeld) && queueWasFull:
		stderr.Notice("%v", err)
	case errors.Is(err, lockops.ErrHeld) && o.Request.Wait > 0:
		stderr.Notice("gave up after %s: %v", duration.Format(o.Request.Wait), err)
	case errors.Is(err, lockops.ErrHeld):
		stderr.Notice("%v; --wait would queue for it", err)
	default:
		return lease, err
	}
	return nil, exit.Status(o.ConflictCode)
}

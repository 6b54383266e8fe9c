package cmd

import (
	"context"
	"math"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

type acquireOptions struct {
	lockOptions
	whilePID int
	json     bool
}

func newAcquire(a *app) *cobra.Command {
	o := &acquireOptions{}
	c := &cobra.Command{
		Use:   "acquire --key KEY [flags]",
		Short: "Take a lock and print its owner token",
		Long: `Takes the lock for a fixed --ttl, and prints the token that renew and release
need. Nothing renews the lease and nothing is stopped when it ends, unless
--while-pid is given. Prefer run where the work is one command.`,
		Example: `  # Lock one section of a script.
  token=$(redlockctl acquire --key db --while-pid $$) || exit
  ./migrate.sh
  redlockctl release --key db --owner "$token"

  # Hold a lock across the steps of a CI job.
  redlockctl acquire --key staging --ttl 1h --wait 20m --note "$BUILD_URL"`,
		Args:              atMost(0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(c *cobra.Command, _ []string) error { return o.run(c, a) },
	}
	flags := c.Flags()
	o.addFlags(c, "Use `TOKEN` as the owner; the same owner re-enters, with a count")
	inGroup(flags, groupJob, func() {
		flags.Var(numberFlag{&o.whilePID, 1, math.MaxInt32}, "while-pid", "Renew while process `PID` lives, and stop it if the lock is lost")
		addSettingFlag(flags, "grace")
	})
	inGroup(flags, groupOutput, func() {
		flags.BoolVar(&o.json, "json", false, "Print key, owner, fence and ttl_ms as JSON")
	})
	return c
}

func (o *acquireOptions) check(c *cobra.Command) error {
	if err := o.lockOptions.check(c); err != nil {
		return err
	} else if o.conflictCode == 0 {
		return usageError("acquire refuses -E 0: the script would go on without the lock").
			withHint("test for exit code 75 instead")
	}
	o.request.Kind, o.request.Command, o.request.PID = lockops.Fixed, program+" acquire", os.Getppid()
	if o.whilePID != 0 {
		if err := runner.CheckProcess(o.whilePID); err != nil {
			return usageError("--while-pid: %v", err)
		}
		o.request.Kind, o.request.PID = lockops.Detached, o.whilePID
	}
	return nil
}

func (o *acquireOptions) run(c *cobra.Command, a *app) error {
	if err := o.check(c); err != nil {
		return err
	}
	s, err := a.open(c)
	if err != nil {
		return err
	}
	defer s.locker.Close()
	ctx, stop := runner.UntilSignal(c.Context())
	defer stop()
	lease, err := o.acquire(ctx, a, s)
	if err != nil {
		return err
	}
	if err := o.handOver(ctx, a, s, lease); err != nil {
		// Nobody has the token, so nobody else could release the lock.
		_ = lease.Release(context.WithoutCancel(ctx))
		return err
	}
	if o.whilePID == 0 && !s.ttlSetting.isSet() {
		a.stderr.notice("the lease ends in %s, at %s, and nothing renews it; use --ttl or --while-pid",
			formatDuration(s.ttl), time.Now().Add(s.ttl).Format(time.TimeOnly))
	}
	return nil
}

type grantJSON struct {
	Key   string `json:"key"`
	Fence int64  `json:"fence"`
}

func (o *acquireOptions) handOver(ctx context.Context, a *app, s *session, lease *lockops.Lease) error {
	if o.whilePID != 0 {
		if err := startTending(s, lease, o.request.Keys, o.whilePID); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if !o.json {
		return emit(a.stdout, lease.Owner()+"\n")
	}
	grants := lease.Grants()
	result := struct {
		Key   string      `json:"key"`
		Owner string      `json:"owner"`
		Fence int64       `json:"fence"`
		TTL   int64       `json:"ttl_ms"`
		Slot  *int        `json:"slot,omitempty"`
		Keys  []grantJSON `json:"keys,omitempty"`
	}{Key: grants[0].Key, Owner: lease.Owner(), Fence: grants[0].Fence, TTL: s.ttl.Milliseconds()}
	if o.request.Slots > 0 {
		result.Slot = &grants[0].Slot
	}
	for i := 0; i < len(grants) && len(grants) > 1; i++ {
		result.Keys = append(result.Keys, grantJSON{grants[i].Key, grants[i].Fence})
	}
	return emitJSON(a.stdout, result)
}

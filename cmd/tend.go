package cmd

import (
	"context"
	"net/url"
	"strconv"
	"time"

	"github.com/redlockctl/redlockctl/lockops"
	"github.com/redlockctl/redlockctl/runner"
)

// startTending hands a lease to the background process of acquire --while-pid.
func startTending(s *session, lease *lockops.Lease, keys []string, pid int) error {
	orders := url.Values{
		"lease": {lease.ID()}, "key": keys, "pid": {strconv.Itoa(pid)}, "ttl": {s.ttl.String()}, "grace": {s.grace.String()},
	}
	encodeLayer(orders, "set.", s.store)
	if err := runner.Detach([]byte(orders.Encode())); err != nil {
		return &problem{kind: lockops.ErrUnavailable, message: "the lock cannot be renewed in the background: " + err.Error()}
	}
	return nil
}

// tend is that background process. It has no streams, so it reports to nobody
// once it has taken over.
func tend(detached *runner.Detached) error {
	ctx := context.Background()
	orders, _ := url.ParseQuery(string(detached.Orders))
	pid, _ := strconv.Atoi(orders.Get("pid"))
	ttl, _ := time.ParseDuration(orders.Get("ttl"))
	grace, _ := time.ParseDuration(orders.Get("grace"))

	locker, err := openLocker(decodeLayer(orders, "set.", "acquire"), nil)
	if err != nil {
		detached.Ready(err)
		return err
	}
	defer locker.Close()
	lease, err := locker.Resume(ctx, orders.Get("lease"), orders["key"], ttl)
	if err != nil {
		detached.Ready(err)
		return err
	}
	detached.Guard(pid, runner.Terms{Lease: lease, TTL: ttl, Grace: grace}, lockops.ErrReleased)
	return lease.Release(ctx)
}

package redisstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// sentinelPatience is how long a silent Sentinel may delay a request once a
// master is known, and how long an answer is reused.
const sentinelPatience = 100 * time.Millisecond

// sentinels finds the master. They are asked again for every request, because
// a deposed master goes on accepting renewals for a while.
type sentinels struct {
	addresses []string
	name      string
	pool      *pool
	// background outlives a request, so that a slow answer serves the next one.
	background context.Context

	mu    sync.Mutex
	views map[string]masterView
	asked time.Time
}

// masterView is one Sentinel's belief. The highest epoch is the latest failover.
type masterView struct {
	address   string
	epoch     int64
	downAfter time.Duration
	heard     time.Time
}

func (s *sentinels) master(ctx context.Context) (string, error) {
	if view, fresh := s.best(); fresh {
		return view.address, nil
	}
	answers := make(chan error, len(s.addresses))
	for _, address := range s.addresses {
		go func() { answers <- s.ask(address) }()
	}
	var patience <-chan time.Time
	var failures []error
	for heard := 0; heard <= len(s.addresses)/2 && heard+len(failures) < len(s.addresses); {
		if view, _ := s.best(); patience == nil && view.address != "" {
			patience = time.After(sentinelPatience)
		}
		select {
		case err := <-answers:
			if err == nil {
				heard++
			} else {
				failures = append(failures, err)
			}
		case <-patience:
			heard = len(s.addresses)
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	s.mu.Lock()
	s.asked = time.Now()
	s.mu.Unlock()
	if view, _ := s.best(); view.address != "" {
		return view.address, nil
	}
	return "", noMaster(failures)
}

func (s *sentinels) best() (best masterView, fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, view := range s.views {
		if view.epoch > best.epoch || (view.epoch == best.epoch && view.heard.After(best.heard)) {
			best = view
		}
	}
	return best, best.address != "" && time.Since(s.asked) < sentinelPatience
}

func (s *sentinels) ask(sentinel string) error {
	var view masterView
	talk := func(ctx context.Context, c *conn) error {
		// The epoch is read first: it must never be newer than the address.
		details := redis.NewMapStringStringCmd(ctx, "sentinel", "master", s.name)
		address := redis.NewStringSliceCmd(ctx, "sentinel", "get-master-addr-by-name", s.name)
		pipe := c.client.Pipeline()
		_, _ = pipe.Process(ctx, details), pipe.Process(ctx, address)
		if _, err := pipe.Exec(ctx); len(address.Val()) != 2 {
			return err
		}
		epoch, _ := strconv.ParseInt(details.Val()["config-epoch"], 10, 64)
		downAfter, _ := strconv.ParseInt(details.Val()["down-after-milliseconds"], 10, 64)
		view = masterView{net.JoinHostPort(address.Val()[0], address.Val()[1]), epoch, store.Millis(downAfter).Duration(), time.Now()}
		return nil
	}
	lost, err := s.pool.use(s.background, sentinel, talk)
	if lost {
		_, err = s.pool.use(s.background, sentinel, talk)
	}
	switch {
	case errors.Is(err, redis.Nil) || redis.HasErrorPrefix(err, "No such master"):
		return store.Errorf(store.ErrConfig, "%s knows no master named %q", sentinel, s.name).
			WithHint("'SENTINEL masters' lists the names")
	case redis.HasErrorPrefix(err, "unknown command"):
		return store.Errorf(store.ErrConfig, "%s is not a Sentinel", sentinel).
			WithHint("list the Sentinels in the URL; they usually listen on port 26379")
	case redis.IsAuthError(err) || errors.Is(err, errPasswordNeeded):
		return store.Errorf(store.ErrConfig, "Sentinel %s refused the credentials", sentinel).
			WithHint("give the Sentinels' password with --sentinel-password-file")
	case isRefusal(err):
		return store.Errorf(store.ErrConfig, "Sentinel %s: %v", sentinel, err).WithHint(tlsHint)
	case err != nil:
		return fmt.Errorf("%s: %s", sentinel, cause(err))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.views[sentinel] = view
	return nil
}

func noMaster(failures []error) error {
	causes := make([]string, len(failures))
	for i, err := range failures {
		if errors.Is(err, store.ErrConfig) {
			return err
		}
		causes[i] = err.Error()
	}
	return store.Errorf(store.ErrUnavailable, "no Sentinel can be reached (%s)", strings.Join(causes, "; ")).
		WithHint(reachHint)
}

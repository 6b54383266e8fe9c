package redisstore

import (
	"context"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

const scanBatch = 1000

// List implements store.Store. It finds locks by their holders keys.
func (s *Store) List(ctx context.Context, prefix string) ([]store.State, error) {
	masters, err := s.masters(ctx)
	if err != nil {
		return nil, err
	}
	pattern := strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`).Replace(prefix) + "*" + holdersName + "*"
	var states []store.State
	seen := map[string]bool{}
	for _, master := range masters {
		for cursor, first := uint64(0), true; first || cursor != 0; first = false {
			var calls map[string]*redis.Cmd
			_, err := s.nodes.use(ctx, master, func(ctx context.Context, c *conn) (err error) {
				var names []string
				if names, cursor, err = c.client.Scan(ctx, cursor, pattern, scanBatch).Result(); err == nil {
					calls, err = inspectAll(ctx, c, names, seen)
				}
				return err
			})
			if err != nil {
				return nil, s.explain(ctx, master, prefix, err)
			}
			if states, err = s.appendHeld(ctx, states, calls); err != nil {
				return nil, err
			}
		}
	}
	return states, nil
}

// inspectAll reads the locks behind a page of SCAN in one round trip. The first
// call brings the script along for the others.
func inspectAll(ctx context.Context, c *conn, names []string, seen map[string]bool) (map[string]*redis.Cmd, error) {
	calls := map[string]*redis.Cmd{}
	pipe := c.client.Pipeline()
	for _, name := range names {
		if key, ok := lockOf(name); ok && !seen[key] {
			seen[key] = true
			calls[key] = inspectScript.command(ctx, c, len(calls) > 0, key, []byte("{}"))
			_ = pipe.Process(ctx, calls[key])
		}
	}
	if _, err := pipe.Exec(ctx); !isReply(err) {
		return calls, err
	}
	return calls, nil
}

func (s *Store) appendHeld(ctx context.Context, states []store.State, calls map[string]*redis.Cmd) ([]store.State, error) {
	for key, call := range calls {
		if isForbidden(call.Err()) {
			// SCAN also names the keys that an ACL keeps from this user.
			continue
		}
		r, err := decodeReply(call)
		if err != nil {
			// The slot has moved, or the script cache was flushed.
			if r, err = s.call(ctx, inspectScript, key, struct{}{}, nil); err != nil {
				return nil, err
			}
		}
		state, err := s.stateOf(key, r)
		if err != nil {
			return nil, err
		}
		if len(state.Holders) > 0 {
			states = append(states, state)
		}
	}
	return states, nil
}

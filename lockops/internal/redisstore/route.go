package redisstore

import (
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redlockctl/redlockctl/internal/clock"
)

// Requests find their server here rather than through go-redis's Cluster and
// failover clients: those resend on their own, spend round trips on the
// topology before the first request, and need to be told which kind they face.

const (
	maxRedirects   = 8
	maxResends     = 2
	maxHomes       = 4096
	migrationPause = 25 * time.Millisecond
)

// talk is one conversation with the server that has a key. asking is set while
// the key's slot moves there: a command must then be preceded by ASKING.
type talk func(ctx context.Context, c *conn, asking bool) error

// exchange holds the conversation with whichever server has key. It repeats it
// if the reply is lost, and returns an error of a store's kind.
func (s *Store) exchange(ctx context.Context, key string, do talk) error {
	patience := time.Now().Add(s.options.Timeout)
	for resends := 0; ; {
		address, lost, err := s.follow(ctx, key, do)
		switch {
		case err == nil:
			return nil
		case lost && resends < maxResends && ctx.Err() == nil:
			resends++
			s.options.Trace("%s: no reply (%v); asking again", address, err)
		case redis.IsTryAgainError(err) && time.Now().Before(patience) && clock.Sleep(ctx, migrationPause):
		default:
			return s.explain(ctx, address, key, err)
		}
	}
}

// follow tries the candidate servers in turn, and follows their redirects.
func (s *Store) follow(ctx context.Context, key string, do talk) (address string, lost bool, err error) {
	candidates, err := s.candidates(ctx, key)
	if err != nil {
		return s.Address(), false, err
	}
	unreachable := map[string]error{}
	for asking, redirects := false, 0; len(candidates) > 0; {
		address, candidates = candidates[0], candidates[1:]
		lost, err = s.nodes.use(ctx, address, func(ctx context.Context, c *conn) error { return do(ctx, c, asking) })
		if err == nil && !asking {
			s.settle(key, address)
		}
		target, ask := redirect(err, address)
		switch {
		case unreachable[target] != nil:
			return target, false, unreachable[target]
		case target != "" && redirects < maxRedirects:
			redirects++
			candidates = slices.Insert(candidates, 0, target)
		case err == nil || lost || isReply(err) || isRefusal(err) || ctx.Err() != nil:
			return address, lost, err
		default:
			unreachable[address] = err
			candidates = slices.DeleteFunc(candidates, func(next string) bool { return next == address })
		}
		asking = ask
	}
	return address, false, err
}

// redirect returns where a MOVED or ASK reply from a Cluster node points.
func redirect(err error, from string) (target string, ask bool) {
	if !isReply(err) {
		return "", false
	}
	words := strings.Fields(err.Error())
	if len(words) != 3 || (words[0] != "MOVED" && words[0] != "ASK") {
		return "", false
	}
	return announced(words[2], from), words[0] == "ASK"
}

// announced completes an address from a Cluster node, which may lack the
// brackets of IPv6, or lack a host if that is the announcing node's own.
func announced(address, from string) string {
	colon := strings.LastIndexByte(address, ':')
	host := strings.Trim(address[:max(colon, 0)], "[]")
	if host == "" || host == "?" {
		host, _, _ = net.SplitHostPort(from)
	}
	return net.JoinHostPort(host, address[colon+1:])
}

// candidates lists the servers to ask about key, the likeliest first.
func (s *Store) candidates(ctx context.Context, key string) ([]string, error) {
	if s.sentinels != nil {
		master, err := s.sentinels.master(ctx)
		return []string{master}, err
	}
	s.mu.Lock()
	known := slices.Clone(s.known)
	if home, ok := s.homes[key]; ok {
		known = slices.Insert(slices.DeleteFunc(known, func(other string) bool { return other == home }), 0, home)
	}
	s.mu.Unlock()
	var healthy, stalled []string
	for _, address := range known {
		if s.nodes.stalled(address) {
			stalled = append(stalled, address)
		} else {
			healthy = append(healthy, address)
		}
	}
	return append(healthy, stalled...), nil
}

// settle notes which server has key, and makes watches on another one move.
func (s *Store) settle(key, address string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.homes) == maxHomes {
		clear(s.homes)
	}
	s.homes[key] = address
	for c, watched := range s.watches {
		if watched == key && c.address != address {
			_ = c.socket.Close()
		}
	}
}

// masters lists the servers that hold keys. On a Cluster it also learns every
// node, so that a holder can find the new master when its only seed dies.
func (s *Store) masters(ctx context.Context) (masters []string, err error) {
	err = s.exchange(ctx, "", func(ctx context.Context, c *conn, _ bool) error {
		masters = []string{c.address}
		// The first command brings the greeting; an ACL may refuse the command itself.
		if err := c.client.Ping(ctx).Err(); err != nil && !redis.IsPermissionError(err) {
			return err
		}
		if !c.cluster {
			return nil
		}
		slots, err := c.client.ClusterSlots(ctx).Result() //nolint:staticcheck // Redis 6.2 has no CLUSTER SHARDS
		masters = s.learn(slots, c.address)
		return err
	})
	return masters, err
}

func (s *Store) learn(slots []redis.ClusterSlot, from string) (masters []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, slot := range slots {
		for i, node := range slot.Nodes {
			address := announced(node.Addr, from)
			if i == 0 && !slices.Contains(masters, address) {
				masters = append(masters, address)
			}
			if !slices.Contains(s.known, address) {
				s.known = append(s.known, address)
			}
		}
	}
	return masters
}

package redisstore

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	maxIdle = 8
	// stallTime is how long a server may owe a reply before a further request
	// stops trusting its idle connections, and tries other Cluster nodes first.
	stallTime = 25 * time.Millisecond
)

// pool reuses connections, and knows which servers are in trouble.
type pool struct {
	dialer  dialer
	timeout time.Duration

	mu      sync.Mutex
	servers map[string]*server
	closed  bool
}

type server struct {
	idle     []*conn
	busy     int
	progress time.Time
	failed   bool
}

func (s *server) stalled() bool {
	return s.failed || (s.busy > 0 && time.Since(s.progress) > stallTime)
}

func (s *server) closeIdle() {
	for _, c := range s.idle {
		c.close()
	}
	s.idle = nil
}

func newPool(d dialer, timeout time.Duration) *pool {
	return &pool{dialer: d, timeout: timeout, servers: map[string]*server{}}
}

// use runs talk on a connection to address, within the pool's timeout. lost
// reports a failure after which the request may or may not have taken effect.
func (p *pool) use(ctx context.Context, address string, talk func(context.Context, *conn) error) (lost bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, p.timeout)
	defer cancel()
	c := p.take(address)
	if c == nil {
		if c, err = p.dialer.dial(ctx, address); err != nil {
			p.giveBack(address, nil)
			return false, err
		}
	}
	err = c.within(ctx, func() error { return talk(ctx, c) })
	if ctx.Err() == nil && (err == nil || (isReply(err) && !redis.IsReadOnlyError(err) && !redis.IsAuthError(err))) {
		p.giveBack(address, c)
		return false, err
	}
	c.close()
	p.giveBack(address, nil)
	return err != nil && c.greeted && !isReply(err) && !isRefusal(err), err
}

func (p *pool) take(address string) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[address]
	if s == nil {
		s = &server{}
		p.servers[address] = s
	}
	stalled := s.stalled()
	if s.busy++; s.busy == 1 {
		s.progress = time.Now()
	}
	if stalled || len(s.idle) == 0 {
		return nil
	}
	c := s.idle[len(s.idle)-1]
	s.idle = s.idle[:len(s.idle)-1]
	return c
}

// giveBack ends a use. A nil c means that it failed.
func (p *pool) giveBack(address string, c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[address]
	s.busy--
	s.failed, s.progress = c == nil, time.Now()
	switch {
	case c == nil:
		s.closeIdle()
	case p.closed || len(s.idle) == maxIdle:
		c.close()
	default:
		s.idle = append(s.idle, c)
	}
}

func (p *pool) stalled(address string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[address]
	return s != nil && s.stalled()
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, s := range p.servers {
		s.closeIdle()
	}
}

package rig

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy is a link that can fail in the ways that networks do.
type Proxy struct {
	Port   int
	target string
	// Exchanges counts requests that were answered, pipelined ones as one.
	Exchanges atomic.Int64
	// Dropped counts the replies that DropReply has dropped.
	Dropped atomic.Int64

	mu      sync.Mutex
	changed *sync.Cond
	flows   map[*flow]bool
	cut     bool
	stalled bool
	delay   time.Duration
	// dropAfter is a part of the next request whose reply is to be dropped.
	dropAfter []byte
	silently  bool
	hangUpOn  []byte
	rewrite   func(reply []byte) []byte
}

// flow is one connection through the proxy.
type flow struct {
	client, server net.Conn
	// doomed marks a flow whose next reply is dropped, and dead one that passes nothing.
	doomed, dead, asked bool
}

func (f *flow) close() { _, _ = f.client.Close(), f.server.Close() }

// StartProxy listens on a free port.
func StartProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p := &Proxy{Port: FreePort(t), target: target, flows: map[*flow]bool{}}
	p.changed = sync.NewCond(&p.mu)
	listener, err := (&net.ListenConfig{}).Listen(context.Background(), "tcp", p.Address())
	Must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.serve(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		running.Wait()
	})
	return p
}

// Address is where clients connect.
func (p *Proxy) Address() string { return Loopback(p.Port) }

func (p *Proxy) change(apply func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	apply()
	p.changed.Broadcast()
}

// Cut closes every connection, and each new one.
func (p *Proxy) Cut() {
	p.change(func() {
		p.cut, p.stalled = true, false
		for f := range p.flows {
			f.close()
		}
	})
}

// Stall holds all data back, and delivers it late after Heal.
func (p *Proxy) Stall() { p.change(func() { p.stalled = true }) }

// Forget makes the present connections swallow everything, as a NAT that has
// lost its table does. New ones work.
func (p *Proxy) Forget() {
	p.change(func() {
		for f := range p.flows {
			f.dead = true
		}
	})
}

// Delay adds to each round trip.
func (p *Proxy) Delay(roundTrip time.Duration) { p.change(func() { p.delay = roundTrip / 2 }) }

// DropReply lets the next request that contains text through, and loses its
// reply. The connection is then closed, or if silently, left hanging.
func (p *Proxy) DropReply(text string, silently bool) {
	p.change(func() { p.dropAfter, p.silently = []byte(text), silently })
}

// RewriteReplies replaces text in what the server sends, to make it speak as another kind would.
func (p *Proxy) RewriteReplies(text, replacement string) {
	p.change(func() {
		p.rewrite = func(reply []byte) []byte { return bytes.ReplaceAll(reply, []byte(text), []byte(replacement)) }
	})
}

// HangUpOn closes every connection on which a request contains text.
func (p *Proxy) HangUpOn(text string) { p.change(func() { p.hangUpOn = []byte(text) }) }

// Retarget leads new connections to another server, as a changed DNS name does.
// The present ones stay where they are.
func (p *Proxy) Retarget(target string) { p.change(func() { p.target = target }) }

// Heal ends every fault.
func (p *Proxy) Heal() {
	p.change(func() { p.cut, p.stalled, p.delay, p.dropAfter = false, false, 0, nil })
}

func (p *Proxy) serve(client net.Conn) {
	var target string
	p.change(func() { target = p.target })
	server, err := (&net.Dialer{}).DialContext(context.Background(), "tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	f := &flow{client: client, server: server}
	defer p.change(func() { delete(p.flows, f) })
	p.change(func() {
		p.flows[f] = true
		if p.cut {
			f.close()
		}
	})
	var directions sync.WaitGroup
	directions.Go(func() { p.pump(f, client, server) })
	p.pump(f, server, client)
	directions.Wait()
}

type chunk struct {
	data []byte
	due  time.Time
}

// pump reads ahead of its writes, so that a delay is latency and not a bottleneck.
func (p *Proxy) pump(f *flow, from, to net.Conn) {
	chunks := make(chan chunk, 256)
	go func() {
		defer close(chunks)
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			if data, delay := p.admit(f, buffer[:n], from == f.client); data != nil {
				chunks <- chunk{data, time.Now().Add(delay)}
			}
		}
	}()
	for c := range chunks {
		sleepUntil(c.due)
		p.awaitFlow()
		_, _ = to.Write(c.data)
	}
	p.awaitFlow()
	f.close()
}

func (p *Proxy) awaitFlow() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.stalled {
		p.changed.Wait()
	}
}

// admit returns a copy of the data to pass on, or nil.
func (p *Proxy) admit(f *flow, data []byte, isRequest bool) (passed []byte, delay time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case f.dead:
	case isRequest && p.hangUpOn != nil && bytes.Contains(data, p.hangUpOn):
		f.dead = true
		f.close()
	case isRequest && p.dropAfter != nil && bytes.Contains(data, p.dropAfter):
		f.doomed, p.dropAfter = true, nil
	case !isRequest && f.doomed:
		p.Dropped.Add(1)
		f.dead = true
		if !p.silently {
			f.close()
		}
	case !isRequest && f.asked:
		p.Exchanges.Add(1)
	}
	f.asked = isRequest
	if f.dead {
		return nil, 0
	} else if !isRequest && p.rewrite != nil {
		return p.rewrite(data), p.delay
	}
	return bytes.Clone(data), p.delay
}

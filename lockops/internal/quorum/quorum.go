// Package quorum composes independent stores into one: Redlock when a majority
// must agree, and Redisson's MultiLock when all must.
package quorum

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// Store implements store.Store.
type Store struct {
	nodes []store.Store
	need  int

	// Requests outlive the call that made them: it returns once a quorum has
	// answered, and the other nodes should still be brought into line.
	background context.Context
	stop       context.CancelFunc
	running    sync.WaitGroup
	// lastRound is how long the latest quorum took, in nanoseconds.
	lastRound atomic.Int64

	mu    sync.Mutex
	lanes map[lane]chan struct{}
}

// New returns a store in which need of the nodes must agree. need must be more
// than half of them.
func New(nodes []store.Store, need int) *Store {
	background, stop := context.WithCancel(context.Background())
	return &Store{nodes: nodes, need: need, background: background, stop: stop, lanes: map[lane]chan struct{}{}}
}

// blocks reports whether that many nodes are enough to deny a quorum.
func (q *Store) blocks(nodes int) bool { return nodes > len(q.nodes)-q.need }

// Address implements store.Store.
func (q *Store) Address() string { return fmt.Sprintf("%d of %d nodes", q.need, len(q.nodes)) }

// Watch implements store.Store.
func (q *Store) Watch(ctx context.Context, topic store.Topic, notify func(store.Event)) {
	var watches sync.WaitGroup
	for _, node := range q.nodes {
		watches.Go(func() { node.Watch(ctx, topic, notify) })
	}
	watches.Wait()
}

// Close gives the nodes that are merely slower a moment to catch up. It does
// not wait for those that hang.
func (q *Store) Close() {
	limit := time.AfterFunc(2*minLinger+2*time.Duration(q.lastRound.Load()), q.stop)
	q.running.Wait()
	limit.Stop()
	q.stop()
	for _, node := range q.nodes {
		node.Close()
	}
}

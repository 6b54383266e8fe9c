package quorum

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

const (
	// minLinger is the least that an undecided round waits for slower nodes once
	// enough nodes for a quorum have answered.
	minLinger = 25 * time.Millisecond
	// minTimeout keeps short leases usable over slow links.
	minTimeout = 500 * time.Millisecond
)

var errSilent = store.Errorf(store.ErrUnavailable, "no answer yet")

// nodeTimeout is how long one node may take over a request about a lease.
func nodeTimeout(ttl store.Millis) time.Duration { return max(ttl.Duration()/6, minTimeout) }

type answer[T any] struct {
	value T
	err   error
}

// answers has one entry a node. Those that have not answered hold errSilent.
type answers[T any] []answer[T]

func (all answers[T]) count(match func(answer[T]) bool) (n int) {
	for _, a := range all {
		if match(a) {
			n++
		}
	}
	return n
}

func (all answers[T]) succeeded() int {
	return all.count(func(a answer[T]) bool { return a.err == nil })
}

func (all answers[T]) failed(kind error) int {
	return all.count(func(a answer[T]) bool { return errors.Is(a.err, kind) })
}

// answered counts the nodes that had their say, be it no.
func (all answers[T]) answered() int {
	return len(all) - all.failed(store.ErrUnavailable) - all.failed(store.ErrConfig)
}

// round is one request to all nodes at once.
type round[T any] struct {
	// claim, if set, orders the request after earlier ones of that claim.
	claim lane
	// timeout is 0 to leave it to the nodes.
	timeout time.Duration
	// linger is 0 to wait for a decision as long as any node may still answer.
	linger time.Duration
	// patient, if set, says that the slower nodes are worth a wait of minTimeout.
	patient func(answers[T]) bool
	call    func(ctx context.Context, i int, node store.Store) (T, error)
	decided func(answers[T]) bool
}

func (r round[T]) run(ctx context.Context, q *Store) answers[T] {
	type arrival struct {
		node int
		answer[T]
	}
	began := time.Now()
	all := make(answers[T], len(q.nodes))
	arrivals := make(chan arrival, len(q.nodes))
	for i, node := range q.nodes {
		all[i].err = errSilent
		q.send(i, r.claim, r.timeout, func(ctx context.Context) {
			value, err := r.call(ctx, i, node)
			arrivals <- arrival{i, answer[T]{value, err}}
		})
	}
	defer func() {
		if all.answered() >= q.need {
			q.lastRound.Store(int64(time.Since(began)))
		}
	}()
	var lingered <-chan time.Time
	for range q.nodes {
		select {
		case a := <-arrivals:
			all[a.node] = a.answer
		case <-lingered:
			return all
		case <-ctx.Done():
			return all
		}
		if r.decided != nil && r.decided(all) {
			return all
		}
		if lingered == nil && r.linger > 0 && all.answered() >= q.need {
			if r.patient != nil && r.patient(all) {
				r.linger = minTimeout
			}
			lingered = time.After(max(r.linger, 2*time.Since(began)))
		}
	}
	return all
}

// lane is the sequence of one claim's requests to one node.
type lane struct {
	node    int
	key, id string
}

// send runs request in the background. Within a lane it waits its turn, so that
// a slow node never sees a rollback before the grant that it undoes.
func (q *Store) send(node int, claim lane, timeout time.Duration, request func(context.Context)) {
	ctx, cancel := q.background, context.CancelFunc(func() {})
	if timeout > 0 {
		ctx, cancel = context.WithTimeout(ctx, timeout)
	}
	claim.node = node
	done := make(chan struct{})
	q.mu.Lock()
	previous := q.lanes[claim]
	if claim.id != "" {
		q.lanes[claim] = done
	}
	q.mu.Unlock()

	q.running.Go(func() {
		defer cancel()
		if previous != nil {
			select {
			case <-previous:
			case <-ctx.Done():
			}
		}
		request(ctx)
		close(done)
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.lanes[claim] == done {
			delete(q.lanes, claim)
		}
	})
}

// failure explains a round that reached no quorum. A kind of error that by
// itself rules one out is passed on; otherwise the nodes are named.
func failure[T any](ctx context.Context, q *Store, all answers[T]) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	var causes []string
	for i, a := range all {
		for _, kind := range []error{store.ErrNotLock, store.ErrInvalid, store.ErrRevoked, store.ErrNotHeld, store.ErrConfig} {
			if errors.Is(a.err, kind) && q.blocks(all.failed(kind)) {
				return a.err
			}
		}
		if address := q.nodes[i].Address(); a.err != nil && strings.Contains(a.err.Error(), address) {
			causes = append(causes, a.err.Error())
		} else if a.err != nil {
			causes = append(causes, address+": "+a.err.Error())
		}
	}
	return store.Errorf(store.ErrUnavailable, "no quorum: %d of %d nodes are needed, and %d failed (%s)",
		q.need, len(all), len(causes), strings.Join(causes, "; ")).WithHint("'redlockctl doctor' checks each node")
}

// listedTwice returns the error of a node that found another's vote to be its own.
func listedTwice[T any](all answers[T]) error {
	for _, a := range all {
		if errors.Is(a.err, store.ErrListedTwice) {
			return a.err
		}
	}
	return nil
}

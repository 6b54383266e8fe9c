package quorum

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// viewLinger is longer than minLinger because every node's view is of interest.
const viewLinger = 4 * minLinger

// Inspect implements store.Store.
func (q *Store) Inspect(ctx context.Context, key string) (store.State, error) {
	all := q.views(ctx, key, viewLinger)
	if all.succeeded() < q.need {
		return store.State{}, failure(ctx, q, all)
	}
	return q.merge(key, all), nil
}

func (q *Store) views(ctx context.Context, key string, linger time.Duration) answers[store.State] {
	return round[store.State]{
		linger: linger,
		call: func(ctx context.Context, _ int, node store.Store) (store.State, error) {
			return node.Inspect(ctx, key)
		},
	}.run(ctx, q)
}

// List implements store.Store.
func (q *Store) List(ctx context.Context, prefix string) ([]store.State, error) {
	lists := round[[]store.State]{
		linger: viewLinger,
		call: func(ctx context.Context, _ int, node store.Store) ([]store.State, error) {
			return node.List(ctx, prefix)
		},
	}.run(ctx, q)
	if lists.succeeded() < q.need {
		return nil, failure(ctx, q, lists)
	}
	free := make(answers[store.State], len(lists))
	for i, list := range lists {
		free[i].err = list.err
	}
	byKey := map[string]answers[store.State]{}
	for i, list := range lists {
		for _, state := range list.value {
			if byKey[state.Key] == nil {
				byKey[state.Key] = slices.Clone(free)
			}
			byKey[state.Key][i].value = state
		}
	}
	var states []store.State
	for key, views := range byKey {
		if state := q.merge(key, views); len(state.Holders) > 0 {
			states = append(states, state)
		}
	}
	return states, nil
}

// merge shows a holder if it keeps others out: if its nodes, and those that do
// not answer, deny a quorum. What a minority has left over shows in Nodes only.
func (q *Store) merge(key string, views answers[store.State]) store.State {
	merged := store.State{Key: key}
	unanswered := len(views) - views.succeeded()
	copies := map[string]int{}
	for _, view := range views {
		for _, holder := range view.value.Holders {
			copies[holder.Owner]++
		}
	}
	queued := map[string]bool{}
	for i, view := range views {
		state := view.value
		node := state.WithNode(q.nodes[i].Address()).Nodes[0]
		node.Err = view.err
		merged.Nodes = append(merged.Nodes, node)
		merged.Now = cmp.Or(merged.Now, state.Now)
		for _, holder := range state.Holders {
			if copies[holder.Owner] > 0 && q.blocks(copies[holder.Owner]+unanswered) {
				copies[holder.Owner] = 0
				if holder.Expires != 0 {
					holder.Expires += merged.Now - state.Now
				}
				merged.Holders = append(merged.Holders, holder)
			}
		}
		for _, waiter := range state.Waiters {
			if !queued[waiter.ID] {
				queued[waiter.ID] = true
				merged.Waiters = append(merged.Waiters, waiter)
			}
		}
		if run := state.LastRun; run != nil && (merged.LastRun == nil || run.Started > merged.LastRun.Started) {
			merged.LastRun = run
		}
	}
	slices.SortFunc(merged.Waiters, store.QueueOrder)
	return merged
}

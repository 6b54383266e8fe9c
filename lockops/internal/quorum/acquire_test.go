package quorum

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/redlockctl/redlockctl/internal/rig"
	"github.com/redlockctl/redlockctl/lockops/internal/redisstore"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// pausing is a node as a caller sees it who is frozen between the two rounds.
type pausing struct {
	store.Store
	pause func()
}

func (p pausing) Acquire(ctx context.Context, claim store.Claim) (store.Verdict, error) {
	if claim.Phase == store.Confirm {
		p.pause()
	}
	return p.Store.Acquire(context.WithoutCancel(ctx), claim)
}

func TestAFenceThatIsOlderThanALeaseIsNotGranted(t *testing.T) {
	server := rig.StartNode(t)
	node := redisstore.New(redisstore.Target{Addresses: []string{server.Address()}}, redisstore.Options{Timeout: rig.Patience, Trace: t.Logf})
	paused, resume := make(chan struct{}), make(chan struct{})
	q := New([]store.Store{pausing{node, sync.OnceFunc(func() { close(paused); <-resume })}}, 1)
	defer q.Close()
	result := make(chan error, 1)
	go func() {
		_, err := q.Acquire(t.Context(), store.Claim{
			Key: "k", ID: "a", Attempt: 1, Owner: "a", Kind: store.Job, Mode: store.Exclusive, Layout: store.Hash, TTL: 500,
		})
		result <- err
	}()
	<-paused
	rig.Eventually(t, "the vote lapses", func() bool { return server.Run("exists", "k") == "0" })
	close(resume)
	if err := <-result; !errors.Is(err, store.ErrUnavailable) {
		t.Fatalf("the grant gave %v", err)
	}
}

package redisstore

import (
	"bytes"
	"context"
	"crypto/sha1"
	_ "embed"
	"encoding/hex"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/redlockctl/redlockctl/lockops/internal/lightjson"
	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

var (
	//go:embed lua/prelude.lua
	preludeLua []byte
	//go:embed lua/holders.lua
	holdersLua []byte
	//go:embed lua/queue.lua
	queueLua []byte
	//go:embed lua/freeing.lua
	freeingLua []byte
	//go:embed lua/acquire.lua
	acquireLua []byte
	//go:embed lua/renew.lua
	renewLua []byte
	//go:embed lua/release.lua
	releaseLua []byte
	//go:embed lua/revoke.lua
	revokeLua []byte
	//go:embed lua/inspect.lua
	inspectLua []byte

	acquireScript = &script{keys: 6, files: [][]byte{preludeLua, holdersLua, queueLua, acquireLua}}
	renewScript   = &script{keys: 2, files: [][]byte{preludeLua, holdersLua, renewLua}}
	releaseScript = &script{keys: 6, files: [][]byte{preludeLua, holdersLua, queueLua, freeingLua, releaseLua}}
	revokeScript  = &script{keys: 6, files: [][]byte{preludeLua, holdersLua, queueLua, freeingLua, revokeLua}}
	inspectScript = &script{keys: 6, files: [][]byte{preludeLua, holdersLua, queueLua, inspectLua}}
)

// script is one operation: the files that it shares with others, then its own.
type script struct {
	files [][]byte
	// keys is how many of keysOf it names.
	keys int

	hashOnce sync.Once
	hash     string
}

func (sc *script) digest() string {
	sc.hashOnce.Do(func() {
		sum := sha1.New()
		for _, file := range sc.files {
			_, _ = sum.Write(file)
		}
		sc.hash = hex.EncodeToString(sum.Sum(nil))
	})
	return sc.hash
}

// command builds the call of the script by its digest, or else with its source.
func (sc *script) command(ctx context.Context, c *conn, cached bool, key string, request []byte, extra ...any) *redis.Cmd {
	args := []any{"evalsha", sc.digest(), sc.keys}
	if !cached {
		args[0], args[1] = "eval", bytes.Join(sc.files, nil)
	}
	for _, name := range keysOf(key)[:sc.keys] {
		args = append(args, name)
	}
	return redis.NewCmd(ctx, append(append(args, request, serverMode{c}), extra...)...)
}

// serverMode is an argument that is worked out only as it is sent, since the
// first command of a connection is built before the greeting has come.
type serverMode struct{ *conn }

func (m serverMode) MarshalBinary() ([]byte, error) {
	if m.cluster {
		return []byte("cluster"), nil
	}
	return nil, nil
}

func (sc *script) run(ctx context.Context, c *conn, asking bool, key string, request []byte, extra ...any) (reply, error) {
	for cached := true; ; cached = false {
		if asking {
			if err := c.client.Do(ctx, "asking").Err(); err != nil {
				return reply{}, err
			}
		}
		cmd := sc.command(ctx, c, cached, key, request, extra...)
		if err := c.client.Process(ctx, cmd); !cached || !redis.HasErrorPrefix(err, "NOSCRIPT") {
			return decodeReply(cmd)
		}
	}
}

// reply is what every script returns.
type reply struct {
	Status string          `json:"status"`
	Now    store.Millis    `json:"now"`
	Detail string          `json:"detail"`
	By     *store.Identity `json:"by"`
	// Unreplicated says that there is no replica to wait for.
	Unreplicated bool `json:"unreplicated"`

	head    []byte
	holders []store.Holder
}

func decodeReply(cmd *redis.Cmd) (reply, error) {
	parts, err := cmd.StringSlice()
	if err != nil {
		return reply{}, err
	}
	return parseReply(parts)
}

func parseReply(parts []string) (reply, error) {
	if len(parts)%2 != 1 {
		return reply{}, unreadable(fmt.Errorf("%d parts", len(parts)))
	}
	r := reply{head: []byte(parts[0]), holders: make([]store.Holder, len(parts)/2)}
	if err := r.decodeHead(&r); err != nil {
		return reply{}, err
	}
	for i := range r.holders {
		if err := lightjson.Unmarshal([]byte(parts[2*i+2]), &r.holders[i]); err != nil {
			return reply{}, unreadable(err)
		}
		r.holders[i].Owner = parts[2*i+1]
	}
	return r, nil
}

func (r reply) decodeHead(into any) error {
	if err := lightjson.Unmarshal(r.head, into); err != nil {
		return unreadable(err)
	}
	return nil
}

func unreadable(err error) error {
	return store.Errorf(store.ErrNotLock, "the records beside the lock cannot be read: %v", err)
}

package redisstore

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

//go:embed lua/*.lua
var luaFiles embed.FS

// script is one operation: the files that it shares with others, then its own.
type script struct {
	source func() string
	digest func() string
	keys   int
}

var (
	acquireScript = newScript(6, "queue", "acquire")
	renewScript   = newScript(2, "renew")
	releaseScript = newScript(6, "queue", "freeing", "release")
	revokeScript  = newScript(6, "queue", "freeing", "revoke")
	inspectScript = newScript(6, "queue", "inspect")
)

func newScript(keys int, files ...string) *script {
	source := sync.OnceValue(func() string { return assemble(append([]string{"prelude", "holders"}, files...)) })
	digest := sync.OnceValue(func() string { return redis.NewScript(source()).Hash() })
	return &script{source: source, digest: digest, keys: keys}
}

// assemble leaves out comments and indentation, which halves what is sent.
func assemble(files []string) string {
	var source strings.Builder
	source.Grow(16 << 10)
	for _, name := range files {
		text, err := luaFiles.ReadFile("lua/" + name + ".lua")
		if err != nil {
			panic(err)
		}
		for line := range strings.Lines(string(text)) {
			if line = strings.TrimLeft(line, " "); line != "\n" && !strings.HasPrefix(line, "--") {
				source.WriteString(line)
			}
		}
	}
	return source.String()
}

// command builds the call of the script. The first on a connection carries the
// source, so that a cold script cache never costs a round trip.
func (sc *script) command(ctx context.Context, c *conn, key string, request []byte, extra ...any) *redis.Cmd {
	args := []any{"eval", sc.source(), sc.keys}
	if c.loaded[sc] {
		args[0], args[1] = "evalsha", sc.digest()
	}
	for _, name := range keysOf(key)[:sc.keys] {
		args = append(args, name)
	}
	mode := ""
	if c.cluster {
		mode = "cluster"
	}
	return redis.NewCmd(ctx, append(append(args, request, mode), extra...)...)
}

func (sc *script) run(ctx context.Context, c *conn, asking bool, key string, request []byte, extra ...any) (reply, error) {
	cmd := sc.command(ctx, c, key, request, extra...)
	if asking {
		if err := c.Do(ctx, "asking").Err(); err != nil {
			return reply{}, err
		}
	}
	err := c.Process(ctx, cmd)
	if c.loaded[sc] && redis.HasErrorPrefix(err, "NOSCRIPT") {
		clear(c.loaded)
		return sc.run(ctx, c, asking, key, request, extra...)
	} else if err != nil {
		return reply{}, err
	}
	c.loaded[sc] = true
	return decodeReply(cmd)
}

// reply is what every script returns.
type reply struct {
	Status string          `json:"status"`
	Now    store.Millis    `json:"now"`
	Detail string          `json:"detail"`
	By     *store.Identity `json:"by"`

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
		if err := json.Unmarshal([]byte(parts[2*i+2]), &r.holders[i]); err != nil {
			return reply{}, unreadable(err)
		}
		r.holders[i].Owner = parts[2*i+1]
	}
	return r, nil
}

func (r reply) decodeHead(into any) error {
	if err := json.Unmarshal(r.head, into); err != nil {
		return unreadable(err)
	}
	return nil
}

func unreadable(err error) error {
	return store.Errorf(store.ErrNotLock, "the records beside the lock cannot be read: %v", err)
}

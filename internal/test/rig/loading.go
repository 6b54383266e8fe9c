package rig

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// ballastKeys is how many keys a slow start has to load. The server answers its
// clients between two of them.
const ballastKeys = 400

// SaveBallast gives the node data for StartSlowly to load. It must be a running
// master, and on a Cluster, own the slot of tag. The keys expire after an hour.
func (n *Node) SaveBallast(tag string) {
	n.t.Helper()
	n.Run("config", "set", "rdbcompression", "no")
	n.Run("eval", "for i = 1, ARGV[1] do redis.call('SET', KEYS[1] .. i, ARGV[2], 'EX', 3600) end",
		1, fmt.Sprintf("ballast{%s}", tag), ballastKeys, strings.Repeat("x", 1100))
	n.Run("save")
}

// StartSlowly brings a killed node back, and returns while it answers LOADING,
// which it does for about that long. It needs SaveBallast before the kill.
func (n *Node) StartSlowly(loading time.Duration) {
	n.t.Helper()
	perKey := strconv.FormatInt(loading.Microseconds()/ballastKeys, 10)
	n.start(func(err error) bool { return err == nil || redis.IsLoadingError(err) },
		"--key-load-delay", perKey, "--loading-process-events-interval-bytes", "1024")
}

// AwaitLoaded waits out StartSlowly, and makes later loads, such as a replica's, quick again.
func (n *Node) AwaitLoaded() {
	n.t.Helper()
	Eventually(n.t, "the node has loaded its data", func() bool { return n.Field("persistence", "loading") == "0" })
	n.Run("config", "set", "key-load-delay", 0)
}

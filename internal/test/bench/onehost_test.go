//go:build bench && linux

package bench

import (
	"path/filepath"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

func allTools(b *testing.B) []tool {
	return append(networkTools(b, rig.StartNode(b).Address(), startEtcd(b)),
		redlockctl(builtIn, "--dir", b.TempDir()),
		tool{name: flock, prefix: []string{"flock", filepath.Join(b.TempDir(), "lock")}})
}

func BenchmarkLoopback(b *testing.B) {
	took := compareRuns(b, allTools(b), 251)
	oneHostTable.row("a whole run").addAll(took, milliseconds)
	addRatio("a run on one host, over the wrapper", took[current], took[redsync]).limit(mark, 1.7).limit(goal, 1)
}

// BenchmarkAgainstRelease shows what a run pays for the code that has come since.
func BenchmarkAgainstRelease(b *testing.B) {
	took := compareRuns(b, []tool{
		redlockctl(current, "--redis", rig.StartNode(b).Address()), redlockctl(release2, "--redis", rig.StartNode(b).Address()),
	}, 501)
	addRatio("a run on one host, over release 2's", took[current], took[release2]).limit(goal, 1)
}

func BenchmarkHandoff(b *testing.B) {
	took := compare(b, allTools(b), 61, func(t tool) float64 { return queue(b, t, 1, func() {}) })
	oneHostTable.row("a handoff").addAll(took, milliseconds)
	addRatio("a handoff, over `etcdctl`", took[current], took[etcdctl]).limit(mark, 0.9).limit(goal, 0.5)
	addRatio("a handoff, over `flock`", took[current], took[flock]).limit(mark, 2.2).limit(goal, 1.2)
}

func BenchmarkDrain(b *testing.B) {
	took := compare(b, allTools(b), 1, func(t tool) float64 { return queue(b, t, 200, func() {}) })
	oneHostTable.row("200 waiting jobs, each").addAll(took, milliseconds)
}

func BenchmarkQueueLength(b *testing.B) {
	node := rig.StartNode(b)
	for _, waiters := range []int{20, 1000} {
		took := queue(b, redlockctl(current, "--redis", node.Address()), waiters, func() { node.Run("config", "resetstat") })
		queueTable.row(rig.WithCommas(waiters)+" waiters").
			add("time per job", took, milliseconds).
			add("scripts per job", takeScriptUse(node).calls/float64(waiters), fraction)
	}
}

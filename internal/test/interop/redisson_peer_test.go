//go:build interop

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

// build is a folder that Maven has filled for one Redisson, named after its version.
type build string

func eachRedisson(t *testing.T, test func(*testing.T, build)) {
	builds := filepath.SplitList(os.Getenv("REDISSON_BUILDS"))
	if len(builds) == 0 {
		t.Fatal("REDISSON_BUILDS is not set: run scripts/interop")
	}
	for _, dir := range builds {
		t.Run(filepath.Base(dir), func(t *testing.T) { test(t, build(dir)) })
	}
}

// redisson is a running scripts/peers/redisson/Peer.java.
type redisson struct{ *process }

func (b build) start(t *testing.T, topology string, nodes rig.Nodes) redisson {
	t.Helper()
	classPath := fmt.Sprintf("%s/classes:%[1]s/dependency/*", b)
	words := []string{"java", "-XX:TieredStopAtLevel=1", "-cp", classPath, "Peer", topology}
	for _, n := range nodes {
		words = append(words, "redis://"+n.Address())
	}
	peer := start(t, words...)
	peer.expect("ready")
	return redisson{peer}
}

// javaLock is one key, as one of Redisson's lock types sees it.
type javaLock struct {
	t         *testing.T
	peer      redisson
	kind, key string
}

func (r redisson) lock(t *testing.T, kind, key string) javaLock {
	// A copy, so that a failure ends the subtest and not the test that started the JVM.
	peer := *r.process
	peer.t = t
	return javaLock{t, redisson{&peer}, kind, key}
}

// begin calls a method without waiting for it to return.
func (l javaLock) begin(method string) {
	l.t.Helper()
	_, err := fmt.Fprintln(l.peer.stdin, l.kind, method, l.key)
	rig.Must(l.t, err)
}

func (l javaLock) call(method string) string {
	l.t.Helper()
	l.begin(method)
	return l.peer.read()
}

func (l javaLock) returns(method, want string) {
	l.t.Helper()
	if got := l.call(method); got != want {
		l.t.Fatalf("%s of the %s lock gave %s, want %s", method, l.kind, got, want)
	}
}

func (l javaLock) throws(method, want string) {
	l.t.Helper()
	if got := l.call(method); !strings.Contains(got, want) {
		l.t.Fatalf("%s of the %s lock gave %s, want %s", method, l.kind, got, want)
	}
}

// site is a store that Redisson and redlockctl share.
type site struct {
	peer    redisson
	nodes   rig.Nodes
	url     string
	cluster bool
}

func (s site) locks(t *testing.T, key string) (ours lock, theirs javaLock) {
	return lockAt(t, key, s.url), s.peer.lock(t, "plain", key)
}

func (b build) oneNode(t *testing.T) site {
	t.Helper()
	nodes := rig.StartNodes(t, 1)
	return site{peer: b.start(t, "nodes", nodes), nodes: nodes, url: nodes[0].Address()}
}

func (b build) cluster(t *testing.T) site {
	t.Helper()
	// A starting JVM can starve the nodes past the rig's short timeout.
	c := rig.StartCluster(t, true, "cluster-node-timeout 15000")
	return site{peer: b.start(t, "cluster", c.Nodes), nodes: c.Nodes, url: c.URL(), cluster: true}
}

// eachSite runs test for every Redisson, on one node and on a Cluster.
func eachSite(t *testing.T, test func(*testing.T, site)) {
	eachRedisson(t, func(t *testing.T, b build) {
		t.Run("node", func(t *testing.T) { test(t, b.oneNode(t)) })
		t.Run("cluster", func(t *testing.T) { test(t, b.cluster(t)) })
	})
}

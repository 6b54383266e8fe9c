//go:build linux

package faults

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/rig"
)

var (
	seed     = flag.Uint64("seed", 1, "the seed of the schedule")
	duration = flag.Duration("duration", 10*time.Second, "for how long new faults begin")
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, false)) }

// topology is a store, with the remedies that its faults call for.
type topology struct {
	flags []string
	nodes rig.Nodes
	// atOnce is the most nodes that one fault hits.
	atOnce int
	faults []fault
}

var (
	minUptime = []string{"--min-uptime", ttl.String()}
	// A replica copies a master that restarts empty, so these masters keep their data.
	durable = "appendonly yes"
)

var topologies = map[string]func(*testing.T) topology{
	"built-in": func(t *testing.T) topology { return topology{flags: []string{"--dir", t.TempDir()}} },
	"one-node": func(t *testing.T) topology {
		nodes := rig.StartNodes(t, 1)
		return topology{append([]string{"--redis", nodes.Links()[0]}, minUptime...), nodes, 1, nodeFaults}
	},
	"redlock": func(t *testing.T) topology {
		nodes := rig.StartNodes(t, 5)
		return topology{append([]string{"--redis", strings.Join(nodes.Links(), ",redis://")}, minUptime...), nodes, 3, nodeFaults}
	},
	"sentinel": func(t *testing.T) topology {
		group := rig.StartSentinel(t, 1, durable)
		return topology{
			[]string{"--redis", group.URL(), "--replicas", "1"},
			slices.Concat(group.Data, group.Sentinels[:1]), 1, append(slices.Clone(nodeFaults), sentinelFailover(group)),
		}
	},
	"cluster": func(t *testing.T) topology {
		cluster := rig.StartCluster(t, true, durable, "cluster-allow-replica-migration no")
		return topology{[]string{"--redis", cluster.URL(), "--replicas", "1"}, cluster.Nodes, 1, append(slices.Clone(nodeFaults), clusterFailover(cluster))}
	},
}

func redlockctl(store []string) wrapper {
	return func(job span, wait bool) []string {
		words := slices.Concat([]string{rig.Binary, "run", "--key", job.key, "--ttl", ttl.String(), "--grace", "500ms"}, store)
		if wait {
			words = append(words, "--wait", "10s")
		}
		if job.slots > 0 {
			words = append(words, "--slots", strconv.Itoa(job.slots))
		} else if job.shared {
			words = append(words, "--shared")
		}
		return append(words, "--")
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	for i, name := range slices.Sorted(maps.Keys(topologies)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &scene{topology: topologies[name](t), random: rand.New(rand.NewPCG(*seed, uint64(i)))}
			s.load = startLoad(t, redlockctl(s.flags), roles, *seed)
			s.awaitGrant("quick", "the start")
			// The choice of faults has a source of its own, so it does not depend on timing.
			schedule, choices := rand.New(rand.NewPCG(*seed, uint64(1000+i))), slices.Concat(clientFaults, s.faults)
			var injected []string
			defer func() { s.report(name, injected) }()
			for end := time.Now().Add(*duration); time.Now().Before(end) && !t.Failed(); {
				f := choices[schedule.IntN(len(choices))]
				injected = append(injected, f.name)
				s.awaitGrant(f.inject(s), f.name)
				time.Sleep(time.Duration(schedule.Int64N(int64(ttl))))
			}
			s.wantCleanEnd()
		})
	}
}

func (s *scene) wantCleanEnd() {
	for _, r := range roles {
		s.awaitGrant(r.key, "the last fault")
	}
	s.stop()
	rig.Eventually(s.t, "no process is left", func() bool { return len(rig.ProcessesWith(s.marker)) == 0 })
	s.workers.Wait()
	for _, node := range s.nodes {
		if node.Field("sentinel", "sentinel_masters") != "" {
			continue
		} else if keys := node.KeysWithoutExpiry(); len(keys) > 0 {
			s.t.Errorf("%s has keys without an expiry: %q", node.Address(), keys)
		}
	}
}

func (s *scene) report(name string, injected []string) {
	found, grants := s.check()
	for _, violation := range found[:min(len(found), 10)] {
		s.t.Error(violation)
	}
	if s.t.Failed() {
		s.t.Logf("seed %d; the last faults: %q", *seed, injected[max(len(injected)-10, 0):])
	}
	s.locked(func() {
		fmt.Printf("%-9s %6d grants %4d faults %d violations; exit codes %v\n", name, grants, len(injected), len(found), s.codes)
	})
}

// awaitOverlap repeats a fault until the checker objects.
func (s *scene) awaitOverlap(f fault) {
	rig.Eventually(s.t, "the checker finds an overlap", func() bool {
		s.victim(s.random)
		f.inject(s)
		s.awaitGrant("slow", f.name)
		found, _ := s.check()
		return slices.ContainsFunc(found, func(violation string) bool { return strings.HasPrefix(violation, "overlap") })
	})
}

// longJobs are all but certain to be running when a fault comes.
var longJobs = []role{{key: "slow", workers: 2, longest: 3 * ttl}}

func TestTheCheckerCatchesANaiveWrapper(t *testing.T) {
	t.Parallel()
	// It renews and releases, but its job outlives it.
	const naive = `redis() { redis-cli -p "$0" "$@"; }
		until [ "$(redis set lock $$ nx px 1000)" = OK ]; do sleep 0.05; done
		"$@" &
		while kill -0 $! 2>/dev/null; do redis pexpire lock 1000 >/dev/null; sleep 0.1; done
		redis del lock >/dev/null`
	port := strconv.Itoa(rig.StartNode(t).Port)
	s := &scene{random: rand.New(rand.NewPCG(*seed, 0))}
	s.load = startLoad(t, func(span, bool) []string { return []string{"bash", "-c", naive, port} }, longJobs, *seed)
	s.awaitOverlap(clientFaults[0])
}

func TestTheCheckerCatchesAnEmptyRestartWithoutMinUptime(t *testing.T) {
	t.Parallel()
	node := rig.StartNode(t)
	s := &scene{random: rand.New(rand.NewPCG(*seed, 0))}
	s.load = startLoad(t, redlockctl([]string{"--redis", node.Address()}), longJobs, *seed)
	s.awaitOverlap(fault{"an empty restart", func(*scene) string {
		node.Restart()
		return "slow"
	}})
}

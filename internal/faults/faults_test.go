//go:build linux

package faults

import (
	"context"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/rig"
)

// fault does its harm, lets it last, undoes it, and returns a key that it may have blocked.
type fault struct {
	name   string
	inject func(*scene) (key string)
}

// scene is what faults act on.
type scene struct {
	*load
	topology
	random *rand.Rand
}

// last lets a fault go on: mostly for what a job can ride out, and at times for longer than a lease.
func (s *scene) last() {
	longest := ttl / 4
	if s.random.IntN(3) == 0 {
		longest = 3 * ttl / 2
	}
	time.Sleep(time.Duration(s.random.Int64N(int64(longest))))
}

// childOf returns nil if parent has ended or has no child yet.
func childOf(parent *os.Process) *os.Process {
	if parent == nil {
		return nil
	}
	for _, pid := range rig.ChildrenOf(parent.Pid) {
		// If the parent is still there, the pid was read from the right process.
		if child, err := os.FindProcess(pid); err == nil && parent.Signal(syscall.Signal(0)) == nil {
			return child
		}
	}
	return nil
}

// signalling hits the processes at those depths: 0 is the front, 1 the keeper and 2 the job.
func signalling(name string, sig syscall.Signal, depths ...int) fault {
	return fault{name, func(s *scene) (key string) {
		var hit []*os.Process
		rig.Eventually(s.t, "a client is hit", func() bool {
			var front *os.Process
			front, key = s.victim(s.random)
			keeper := childOf(front)
			chain := []*os.Process{front, keeper, childOf(keeper)}
			for _, depth := range depths {
				if chain[depth] != nil && chain[depth].Signal(sig) == nil {
					hit = append(hit, chain[depth])
				}
			}
			return len(hit) > 0
		})
		if sig == syscall.SIGSTOP {
			s.last()
			for _, process := range hit {
				_ = process.Signal(syscall.SIGCONT)
			}
		}
		return key
	}}
}

var clientFaults = []fault{
	signalling("kill the front", syscall.SIGKILL, 0),
	signalling("kill the keeper", syscall.SIGKILL, 1),
	signalling("kill the job", syscall.SIGKILL, 2),
	signalling("terminate the front", syscall.SIGTERM, 0),
	signalling("freeze the front", syscall.SIGSTOP, 0),
	signalling("freeze the keeper", syscall.SIGSTOP, 1),
	signalling("freeze both", syscall.SIGSTOP, 0, 1),
	{"release by force", func(s *scene) string {
		_, key := s.victim(s.random)
		force := exec.Command(rig.Binary, slices.Concat([]string{"release", "--force", "--key", key}, s.flags)...)
		if output, err := force.CombinedOutput(); err != nil && force.ProcessState.ExitCode() != 69 {
			s.t.Errorf("release --force: %v: %s", err, output)
		}
		return key
	}},
}

// onNodes hits one node, or on a quorum several at once.
func onNodes(name string, harm, undo func(*scene, *rig.Node)) fault {
	return fault{name, func(s *scene) string {
		nodes := slices.Clone(s.nodes)
		s.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		nodes = nodes[:1+s.random.IntN(s.atOnce)]
		for _, node := range nodes {
			harm(s, node)
		}
		s.last()
		for _, node := range nodes {
			undo(s, node)
		}
		return "quick"
	}}
}

func heal(_ *scene, node *rig.Node) { node.Link.Heal() }

var nodeFaults = []fault{
	onNodes("kill and restart a node", func(_ *scene, n *rig.Node) { n.Kill() }, func(_ *scene, n *rig.Node) { n.Start() }),
	onNodes("freeze a node", func(_ *scene, n *rig.Node) { n.Freeze() }, func(_ *scene, n *rig.Node) { n.Thaw() }),
	onNodes("cut a link", func(_ *scene, n *rig.Node) { n.Link.Cut() }, heal),
	onNodes("stall a link", func(_ *scene, n *rig.Node) { n.Link.Stall() }, heal),
	onNodes("delay a link", func(s *scene, n *rig.Node) { n.Link.Delay(time.Duration(s.random.Int64N(int64(ttl / 10)))) }, heal),
	onNodes("drop a reply", func(s *scene, n *rig.Node) { n.Link.DropReply("evalsha", s.random.IntN(2) == 0) }, heal),
}

func sentinelFailover(group *rig.Sentinel) fault {
	return fault{"fail over", func(s *scene) string {
		before := group.Master()
		rig.Eventually(s.t, "the Sentinels fail over", func() bool {
			_ = group.Sentinels[0].Client.Do(context.Background(), "sentinel", "failover", rig.MasterName)
			return group.Master() != before
		})
		return "quick"
	}}
}

func clusterFailover(cluster *rig.Cluster) fault {
	return fault{"fail over", func(s *scene) string {
		var replicas rig.Nodes
		rig.Eventually(s.t, "there is a replica", func() bool {
			replicas = slices.DeleteFunc(slices.Clone(cluster.Nodes), func(n *rig.Node) bool { return n.Field("replication", "master_link_status") != "up" })
			return len(replicas) > 0
		})
		replica := replicas[s.random.IntN(len(replicas))]
		rig.Eventually(s.t, "the replica takes over", func() bool {
			_ = replica.Client.Do(context.Background(), "cluster", "failover", "force")
			time.Sleep(100 * time.Millisecond)
			return replica.Field("replication", "role") == "master"
		})
		return "quick"
	}}
}

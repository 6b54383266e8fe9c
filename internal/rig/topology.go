package rig

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
)

const (
	// MasterName is what the Sentinels call their master.
	MasterName = "main"
	// failureTime is after how many milliseconds Sentinel and Cluster give a master up.
	failureTime = 1000
	slotCount   = 16384
)

// Nodes is a group of servers.
type Nodes []*Node

// StartNodes starts independent servers.
func StartNodes(t testing.TB, count int, config ...string) (nodes Nodes) {
	t.Helper()
	for range count {
		nodes = append(nodes, StartNode(t, config...))
	}
	return nodes
}

// Links returns the address of each node's link.
func (nodes Nodes) Links() (addresses []string) {
	for _, n := range nodes {
		addresses = append(addresses, n.Link.Address())
	}
	return addresses
}

// Holding counts the running nodes that have key.
func (nodes Nodes) Holding(key string) (count int) {
	for _, n := range nodes {
		if n.IsUp() && n.Holds(key) {
			count++
		}
	}
	return count
}

// Replicate makes replica follow master through its link, and waits until it does.
func Replicate(t testing.TB, master, replica *Node) {
	t.Helper()
	replica.Run("replicaof", "127.0.0.1", master.Link.Port)
	AwaitReplica(t, master, replica)
}

// AwaitReplica waits until replica confirms master's writes.
func AwaitReplica(t testing.TB, master, replica *Node) {
	t.Helper()
	Eventually(t, "the replica is in step", func() bool {
		ctx := context.Background()
		// A master holds back its stream until the replica's first acknowledgement.
		master.ScriptFlush(ctx)
		master.Publish(ctx, "probe", "")
		wanted := number(master.Field("replication", "master_repl_offset"))
		for _, line := range strings.Fields(master.Info(ctx, "replication").Val()) {
			_, rest, found := strings.Cut(line, fmt.Sprintf("port=%d,state=online,offset=", replica.Link.Port))
			if acknowledged, _, _ := strings.Cut(rest, ","); found && number(acknowledged) > 0 && wanted > 0 {
				return replica.Field("replication", "master_link_status") == "up"
			}
		}
		return false
	})
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

// Sentinel is a master, its replicas and three Sentinels.
type Sentinel struct {
	Data, Sentinels Nodes
}

// StartSentinel waits until the Sentinels could fail over.
func StartSentinel(t testing.TB, replicas int, config ...string) *Sentinel {
	t.Helper()
	s := &Sentinel{Data: StartNodes(t, 1+replicas, config...)}
	for _, replica := range s.Data[1:] {
		replica.Run("replicaof", "127.0.0.1", s.Data[0].Link.Port)
		replica.Run("config", "rewrite")
	}
	for _, replica := range s.Data[1:] {
		AwaitReplica(t, s.Data[0], replica)
	}
	for range 3 {
		n := newNode(t)
		n.extra = []string{"--sentinel"}
		n.launch(
			fmt.Sprintf("sentinel monitor %s 127.0.0.1 %d 2", MasterName, s.Data[0].Link.Port),
			fmt.Sprintf("sentinel down-after-milliseconds %s %d", MasterName, failureTime),
			fmt.Sprintf("sentinel failover-timeout %s %d", MasterName, 2*failureTime))
		s.Sentinels = append(s.Sentinels, n)
	}
	for _, n := range s.Sentinels {
		Eventually(t, "the Sentinels know each other", func() bool {
			return strings.HasSuffix(n.Field("sentinel", "master0"), fmt.Sprintf("slaves=%d,sentinels=3", replicas))
		})
	}
	return s
}

// URL names the group.
func (s *Sentinel) URL() string {
	return "redis+sentinel://" + strings.Join(s.Sentinels.Links(), ",") + "/" + MasterName
}

// Master is the node that the first running Sentinel names.
func (s *Sentinel) Master() *Node {
	for _, sentinel := range s.Sentinels {
		address, _ := sentinel.Do(context.Background(), "sentinel", "get-master-addr-by-name", MasterName).StringSlice()
		for _, n := range s.Data {
			if len(address) == 2 && address[1] == strconv.Itoa(n.Link.Port) {
				return n
			}
		}
	}
	return nil
}

// Cluster is three masters, and then a replica for each if it has any.
type Cluster struct {
	Nodes Nodes
	t     testing.TB
}

// StartCluster waits until every node serves.
func StartCluster(t testing.TB, replicated bool, config ...string) *Cluster {
	t.Helper()
	const masters = 3
	c := &Cluster{t: t}
	for len(c.Nodes) < masters || (replicated && len(c.Nodes) < 2*masters) {
		n := newNode(t)
		n.launch(append([]string{
			"cluster-enabled yes", fmt.Sprint("cluster-node-timeout ", failureTime), "cluster-replica-validity-factor 0",
			"cluster-announce-ip 127.0.0.1", fmt.Sprint("cluster-announce-port ", n.Link.Port),
			fmt.Sprint("cluster-announce-bus-port ", n.Port+busOffset),
		}, config...)...)
		n.Run("cluster", "set-config-epoch", len(c.Nodes)+1)
		c.Nodes = append(c.Nodes, n)
	}
	for i, n := range c.Nodes {
		if i < masters {
			Must(t, n.ClusterAddSlotsRange(context.Background(), i*slotCount/masters, (i+1)*slotCount/masters-1).Err())
		}
		for _, earlier := range c.Nodes[:i] {
			n.Run("cluster", "meet", "127.0.0.1", earlier.Port)
		}
	}
	for i, replica := range c.Nodes[masters:] {
		id := c.Nodes[i].Run("cluster", "myid")
		Eventually(t, "the replica knows its master", func() bool { return replica.ClusterReplicate(context.Background(), id).Err() == nil })
	}
	for i, replica := range c.Nodes[masters:] {
		AwaitReplica(t, c.Nodes[i], replica)
	}
	for _, n := range c.Nodes {
		Eventually(t, "the Cluster is complete", func() bool {
			return strings.Contains(n.Run("cluster", "info"), "cluster_state:ok") &&
				strings.Count(n.Run("cluster", "nodes"), "slave") == len(c.Nodes)-masters
		})
	}
	return c
}

// URL names the Cluster.
func (c *Cluster) URL() string { return "redis+cluster://" + strings.Join(c.Nodes.Links(), ",") }

// MasterOf returns the running node that claims the slot of key, or nil.
func (c *Cluster) MasterOf(key string) *Node {
	ctx := context.Background()
	for _, n := range c.Nodes {
		if !n.IsUp() {
			continue
		}
		slot := int(n.ClusterKeySlot(ctx, key).Val())
		for _, s := range n.ClusterSlots(ctx).Val() { //nolint:staticcheck // Redis 6.2 has no CLUSTER SHARDS
			if s.Start <= slot && slot <= s.End && s.Nodes[0].Addr == n.Link.Address() {
				return n
			}
		}
	}
	return nil
}

// Migrate moves the slot of key to another master. between is called before the
// keys move and after, while the slot is neither here nor there.
func (c *Cluster) Migrate(key string, between func()) {
	c.t.Helper()
	source := c.MasterOf(key)
	var target *Node
	for _, n := range c.Nodes {
		if n != source && n.Field("replication", "role") == "master" {
			target = n
		}
	}
	slot, targetID := number(source.Run("cluster", "keyslot", key)), target.Run("cluster", "myid")
	target.Run("cluster", "setslot", slot, "importing", source.Run("cluster", "myid"))
	source.Run("cluster", "setslot", slot, "migrating", targetID)
	between()
	move := []any{"migrate", "127.0.0.1", target.Port, "", 0, 5000, "keys"}
	for _, name := range source.ClusterGetKeysInSlot(context.Background(), slot, 1000).Val() {
		move = append(move, name)
	}
	source.Run(move...)
	between()
	target.Run("cluster", "setslot", slot, "node", targetID)
	source.Run("cluster", "setslot", slot, "node", targetID)
}

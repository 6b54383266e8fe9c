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
		master.Client.ScriptFlush(ctx)
		master.Client.Publish(ctx, "probe", "")
		wanted := number(master.Field("replication", "master_repl_offset"))
		for _, line := range strings.Fields(master.Client.Info(ctx, "replication").Val()) {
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

package testserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// Cluster starts a Redis Cluster of three nodes that is stopped when the test ends.
func Cluster(t testing.TB) []*Server {
	t.Helper()
	slow.Test(t)
	need(t, "redis-server")
	nodes, err := startCluster()
	for _, node := range nodes {
		t.Cleanup(node.stop)
	}
	if err != nil {
		t.Fatal(err)
	}
	return nodes
}

// startCluster starts three Redis nodes and shares the slots between them.
// It returns the nodes that need stopping even when it fails.
func startCluster() (nodes []*Server, err error) {
	const size, slots = 3, 16384
	ctx := context.Background()
	var clients []*goredis.Client
	for i := range size {
		node, err := startNode()
		if err != nil {
			return nodes, err
		}
		client := goredis.NewClient(&goredis.Options{Addr: node.Addr})
		defer client.Close()
		err = errors.Join(
			client.Do(ctx, "cluster", "set-config-epoch", i+1).Err(),
			client.ClusterAddSlotsRange(ctx, i*slots/size, (i+1)*slots/size-1).Err())
		for _, earlier := range nodes {
			host, port, _ := net.SplitHostPort(earlier.Addr)
			err = errors.Join(err, client.Do(ctx, "cluster", "meet", host, port, earlier.busPort).Err())
		}
		nodes, clients = append(nodes, node), append(clients, client)
		if err != nil {
			return nodes, fmt.Errorf("testserver: join the cluster: %w", err)
		}
	}
	for _, client := range clients {
		if err := await(func() (bool, error) {
			info, err := client.ClusterInfo(ctx).Result()
			return strings.Contains(info, "cluster_state:ok"), err
		}); err != nil {
			return nodes, fmt.Errorf("testserver: form the cluster: %w", err)
		}
	}
	return nodes, nil
}

// Replicate gives each node of a Cluster a replica, which takes over once the node
// has been silent for timeout. It returns the replicas.
func Replicate(t testing.TB, primaries []*Server, timeout time.Duration) (replicas []*Server) {
	t.Helper()
	for _, primary := range primaries {
		replica, err := startNode()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(replica.stop)
		host, port, _ := net.SplitHostPort(primary.Addr)
		replica.Do(t, "cluster", "meet", host, port, primary.busPort)
		id := primary.Do(t, "cluster", "myid").(string)
		Eventually(t, "the replica has met its primary", func() bool { return strings.Contains(replica.Do(t, "cluster", "nodes").(string), id) })
		replica.Do(t, "cluster", "replicate", id)
		replicas = append(replicas, replica)
	}
	nodes := slices.Concat(primaries, replicas)
	for _, node := range nodes {
		millis := strconv.FormatInt(timeout.Milliseconds(), 10)
		node.Do(t, "config", "set", "cluster-node-timeout", millis)
		node.args = append(node.args, "--cluster-node-timeout", millis) // for a restart
	}
	AwaitReplicas(t, nodes)
	return replicas
}

// AwaitReplicas waits until half the nodes of a Cluster are replicas that are in step,
// and every node knows that.
func AwaitReplicas(t testing.TB, nodes []*Server) {
	t.Helper()
	Eventually(t, "the Cluster is whole", func() bool {
		return !slices.ContainsFunc(nodes, func(node *Server) bool {
			known := node.Do(t, "cluster", "nodes").(string)
			return strings.Count(known, "slave") != len(nodes)/2 || strings.Contains(known, "fail") ||
				!strings.Contains(node.Do(t, "cluster", "info").(string), "cluster_state:ok") ||
				node.Role(t) == "master" && !inStep(t, node)
		})
	})
}

func startNode() (*Server, error) {
	var busPort string
	node, err := start("redis-server", func(port string) []string {
		busPort = freePort()
		return append(redisArgs(port), "--cluster-enabled", "yes", "--cluster-port", busPort, "--cluster-require-full-coverage", "no")
	})
	if err == nil {
		node.busPort = busPort
	}
	return node, err
}

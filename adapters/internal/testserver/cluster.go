package testserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	goredis "github.com/redis/go-redis/v9"
)

// Cluster starts a Redis Cluster of three nodes that is stopped when the test ends.
func Cluster(t testing.TB) []*Server {
	t.Helper()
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
		var busPort string
		node, err := start("redis-server", func(port string) []string {
			busPort = freePort()
			return append(redisArgs(port), "--cluster-enabled", "yes", "--cluster-port", busPort,
				"--cluster-require-full-coverage", "no")
		})
		if err != nil {
			return nodes, err
		}
		node.busPort = busPort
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

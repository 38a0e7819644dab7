package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// MasterName is the name by which a Group's Sentinel knows its primary.
const MasterName = "main"

// A Group is a Redis primary and its replica, watched by one Sentinel.
type Group struct {
	Sentinel *Server
	servers  [2]*Server
	client   *goredis.SentinelClient
}

// Sentinel starts a Group that is stopped when the test ends. A primary that is
// silent for downAfter is replaced.
func Sentinel(t testing.TB, downAfter time.Duration) *Group {
	t.Helper()
	slow.Test(t)
	g := &Group{servers: [2]*Server{Redis(t), Redis(t)}}
	host, port, _ := net.SplitHostPort(g.servers[0].Addr)
	g.servers[1].follow(t, g.servers[0].Addr)
	Eventually(t, "the replica is in step", func() bool { return inStep(t, g.servers[0]) })

	config := filepath.Join(t.TempDir(), "sentinel.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil,
		"sentinel monitor %[1]s %s %s 1\nsentinel down-after-milliseconds %[1]s %[4]d\nsentinel failover-timeout %[1]s 3000\n",
		MasterName, host, port, downAfter.Milliseconds()), 0o600); err != nil {
		t.Fatal(err)
	}
	g.Sentinel = own(t, "redis-server", func(port string) []string {
		return []string{config, "--sentinel", "--bind", "127.0.0.1", "--port", port}
	})
	g.client = goredis.NewSentinelClient(&goredis.Options{Addr: g.Sentinel.Addr})
	t.Cleanup(func() { _ = g.client.Close() })
	return g
}

func inStep(t testing.TB, primary *Server) bool {
	return strings.Contains(primary.Do(t, "info", "replication").(string), "state=online")
}

// Roles returns the servers as the Sentinel now sees them.
func (g *Group) Roles() (primary, replica *Server) {
	addr := Must(g.client.GetMasterAddrByName(context.Background(), MasterName).Result())
	if net.JoinHostPort(addr[0], addr[1]) == g.servers[0].Addr {
		return g.servers[0], g.servers[1]
	}
	return g.servers[1], g.servers[0]
}

// Rejoin makes the other server a replica of the primary, which the Sentinel takes
// 10 seconds to do, and waits until it is in step.
func (g *Group) Rejoin(t testing.TB) {
	t.Helper()
	primary, replica := g.Roles()
	replica.follow(t, primary.Addr)
	Eventually(t, "the replica is in step", func() bool { return inStep(t, primary) })
	Eventually(t, "the Sentinel knows that", func() bool {
		replicas := Must(g.client.Replicas(context.Background(), MasterName).Result())
		return len(replicas) == 1 && replicas[0]["flags"] == "slave" && replicas[0]["master-link-status"] == "ok"
	})
}

// Failover has the Sentinel promote the replica, and returns as soon as the replica
// knows. Clients go on using the old primary for about a second more.
func (g *Group) Failover(t testing.TB) {
	t.Helper()
	_, replica := g.Roles()
	Eventually(t, "the Sentinel begins a failover", func() bool { return g.client.Failover(context.Background(), MasterName).Err() == nil })
	Eventually(t, "the replica is promoted", func() bool { return replica.Role(t) == "master" })
}

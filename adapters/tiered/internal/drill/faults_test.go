//go:build unix

package drill

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// The times of docs/tiered.md, "How stale a read can be", on the default options.
const (
	message       = 0               // a round trip, which slack covers
	failover      = 2 * time.Second // from the promotion of the replica
	localTTL      = 5 * time.Second
	brokenUnheard = 4*time.Second + localTTL
	retry         = 3 * time.Second // from the store's recovery: a call that times out, RetryEvery, a probe

	slack = 500 * time.Millisecond // for a load in progress, and for a busy machine
)

// outage is how long a server stays dead, frozen or full. It outlasts a failover.
const outage = 7 * time.Second

// A fault is something that happens to a store. run returns once the store is whole again.
type fault struct {
	name  string
	stale time.Duration // how long a write that succeeds meanwhile may go unnoticed
	loses bool          // the store may lose such a write, so even its writer can miss it
	run   func()
}

// A scene is a store, and the faults that it goes through.
type scene struct {
	config object        // for a member
	calm   time.Duration // how long a write may go unnoticed with no fault
	faults []fault
}

func kill(t *testing.T, s *testserver.Server) {
	s.Kill()
	time.Sleep(outage)
	s.Restart(t)
}

func freeze(t *testing.T, s *testserver.Server) {
	defer s.Freeze(t)()
	time.Sleep(outage)
}

func fill(t *testing.T, s *testserver.Server) {
	defer s.Fill(t)()
	time.Sleep(outage)
}

// redisClient returns the client settings of docs/stores.md.
func redisClient(masterName string, addrs ...string) object {
	o := testserver.QuickClient(addrs...)
	return object{"Redis": object{
		"Addrs": o.Addrs, "MasterName": masterName, "ContextTimeoutEnabled": o.ContextTimeoutEnabled,
		"DialTimeout": o.DialTimeout, "ReadTimeout": o.ReadTimeout, "DialerRetries": o.DialerRetries, "MaxRetries": o.MaxRetries,
	}}
}

// oneAddress is Redis as a cloud rents it. A failover leaves the old connections open.
func oneAddress(t *testing.T, _ *rand.Rand) scene {
	const lag = time.Second
	e := testserver.OneAddress(t)
	return scene{redisClient("", e.Addr), message, []fault{
		// The new primary lacks the last writes, and the old one gets none of the next.
		{"lagging failover", lag + failover, true, func() {
			e.Lag(t)
			time.Sleep(lag)
			e.Failover(t)
			time.Sleep(outage)
			e.Rejoin(t)
		}},
		// The old one goes on taking writes for a while, and then follows closely.
		{"two primaries", lag + failover, true, func() {
			e.Promote(t)
			time.Sleep(lag)
			e.Rejoin(t)
		}},
		{"killed", brokenUnheard, true, func() {
			e.Primary.Kill()
			time.Sleep(lag)
			e.Promote(t)
			e.Replica.Restart(t)
			e.Rejoin(t)
		}},
		{"full", message, false, func() { fill(t, e.Primary) }},
	}}
}

func sentinel(t *testing.T, _ *rand.Rand) scene {
	g := testserver.Sentinel(t, 2*time.Second)
	onPrimary := func(harm func(*testing.T, *testserver.Server)) func() {
		return func() {
			primary, _ := g.Roles()
			harm(t, primary)
			g.Rejoin(t)
		}
	}
	return scene{redisClient(testserver.MasterName, g.Sentinel.Addr), message, []fault{
		{"failover", failover, true, func() { g.Failover(t); time.Sleep(outage); g.Rejoin(t) }},
		{"full", message, false, onPrimary(fill)},
		{"killed", brokenUnheard, true, onPrimary(kill)},
		{"frozen", brokenUnheard, true, onPrimary(freeze)},
	}}
}

func cluster(t *testing.T, random *rand.Rand) scene {
	nodes := testserver.Cluster(t)
	nodes = append(nodes, testserver.Replicate(t, nodes, 2*time.Second)...)
	on := func(role string, harm func(*testing.T, *testserver.Server)) func() {
		return func() {
			some := slices.DeleteFunc(slices.Clone(nodes), func(s *testserver.Server) bool { return s.Role(t) != role })
			harm(t, some[random.IntN(len(some))])
			testserver.AwaitReplicas(t, nodes)
		}
	}
	return scene{redisClient("", testserver.Addrs(nodes...)...), message, []fault{
		{"frozen", brokenUnheard, false, on("master", freeze)},
		{"full", message, false, on("master", fill)},
		{"killed", brokenUnheard, false, on("master", kill)},
		{"failover", failover, false, on("slave", func(t *testing.T, s *testserver.Server) {
			s.Do(t, "cluster", "failover")
			time.Sleep(outage / 2)
		})},
	}}
}

func memcached(t *testing.T, random *rand.Rand) scene {
	servers := []*testserver.Server{testserver.Memcached(t), testserver.Memcached(t), testserver.Memcached(t)}
	one := func() *testserver.Server { return servers[random.IntN(len(servers))] }
	return scene{object{"Memcached": testserver.Addrs(servers...)}, localTTL, []fault{
		{"killed", localTTL, false, func() { kill(t, one()) }},
		{"frozen", localTTL, false, func() { freeze(t, one()) }},
		{"restarted", localTTL, false, func() { one().Restart(t) }},
	}}
}

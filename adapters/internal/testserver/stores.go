package testserver

import (
	"crypto/rand"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	goredis "github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/external/memcached"
	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// A Setup is a kind of store, on servers that all the tests of a package share.
// Tests keep apart by using [Name].
type Setup struct {
	Name    string
	program string
	servers func() ([]*Server, error) // starts them on first use
}

// The setups that have servers.
var (
	OneRedis       = Setup{"redis", "redis-server", share(several(1, "redis-server", redisArgs))}
	RedisCluster   = Setup{"cluster", "redis-server", share(startCluster)}
	OneMemcached   = Setup{"memcached", "memcached", share(several(1, "memcached", memcachedArgs))}
	ThreeMemcached = Setup{"memcached3", "memcached", share(several(3, "memcached", memcachedArgs))}
)

var shared struct {
	sync.Mutex
	servers []*Server // to stop at the end
}

func share(start func() ([]*Server, error)) func() ([]*Server, error) {
	return sync.OnceValues(func() ([]*Server, error) {
		servers, err := start()
		shared.Lock()
		defer shared.Unlock()
		shared.servers = append(shared.servers, servers...)
		return servers, err
	})
}

func several(n int, program string, args func(string) []string) func() ([]*Server, error) {
	return func() (servers []*Server, _ error) {
		for range n {
			s, err := start(program, args)
			if err != nil {
				return servers, err
			}
			servers = append(servers, s)
		}
		return servers, nil
	}
}

// Main runs a package's tests, stops the shared servers, checks for leaked
// goroutines and exits.
func Main(m *testing.M) {
	code := m.Run()
	for _, s := range shared.servers {
		s.stop()
	}
	if code == 0 {
		// A client's goroutines can be asleep between retries when it is closed.
		var leaked error
		if await(func() (bool, error) { leaked = goleak.Find(); return leaked == nil, nil }) != nil {
			fmt.Fprintln(os.Stderr, leaked)
			code = 1
		}
	}
	os.Exit(code)
}

// Addrs returns the addresses of the setup's servers.
func (s Setup) Addrs(t testing.TB) []string {
	t.Helper()
	return Addrs(s.Servers(t)...)
}

// Servers returns the setup's servers.
func (s Setup) Servers(t testing.TB) []*Server {
	t.Helper()
	need(t, s.program)
	if s.Name == RedisCluster.Name {
		slow.Test(t) // the nodes take seconds to agree
	}
	servers, err := s.servers()
	if err != nil {
		t.Fatal(err)
	}
	return servers
}

// Store returns a store on the setup's servers.
func (s Setup) Store(t testing.TB) store.Store {
	t.Helper()
	return s.Connect(t, s.Addrs(t)...)
}

// Connect returns the setup's kind of store on other servers. Its client is
// closed when the test ends. A Redis client has default options.
func (s Setup) Connect(t testing.TB, addrs ...string) store.Store {
	t.Helper()
	if s.program == "memcached" {
		client := memcache.New(addrs...)
		client.Timeout, client.MaxIdleConns = 5*time.Second, 16 // the machine may be busy
		t.Cleanup(func() { _ = client.Close() })
		connected := Must(memcached.New(client, memcached.Options{}))
		removers.Store(connected, client.Delete)
		return connected
	}
	if len(addrs) == 0 {
		t.Fatal("testserver: no address")
	}
	client := goredis.NewUniversalClient(&goredis.UniversalOptions{Addrs: addrs})
	t.Cleanup(func() { _ = client.Close() })
	connected := Must(redis.New(client, redis.Options{}))
	removers.Store(connected, func(key string) error { return client.Del(t.Context(), key).Err() })
	return connected
}

// Memory returns a memory store that is closed when the test ends.
func Memory(t testing.TB) *memory.Store {
	s := Must(memory.New(memory.Options{}))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// EachStore runs test as a subtest on the memory store and on every setup.
func EachStore(t *testing.T, test func(*testing.T, store.Store)) {
	t.Helper()
	t.Run("memory", func(t *testing.T) { test(t, Memory(t)) })
	for _, setup := range []Setup{OneRedis, RedisCluster, OneMemcached, ThreeMemcached} {
		t.Run(setup.Name, func(t *testing.T) { test(t, setup.Store(t)) })
	}
}

// Name returns a cache name that no other test has.
func Name() string { return rand.Text() }

// Must returns value, and panics if there is an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Eventually waits for something that another process or connection brings about.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	if err := await(func() (bool, error) { return happened(), nil }); err != nil {
		t.Fatalf("waiting until %s: %v", what, err)
	}
}

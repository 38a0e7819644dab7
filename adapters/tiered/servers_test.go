package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memcached"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestResubscribingDropsEverything(t *testing.T) {
	for _, setup := range []testserver.Setup{testserver.OneRedis, testserver.RedisCluster} {
		f := newFleet(t, setup.Store(t))
		f.opts.StoreTimeout = 20 * time.Second
		reader := f.process()
		f.gets(reader, "k", "k@1")
		writer, _ := f.deafProcess() // its message is the one that is lost
		check(t, writer.Set(t.Context(), "k", "new"))
		f.gets(reader, "k", "k@1")

		for _, addr := range setup.Addrs(t) {
			admin := goredis.NewClient(&goredis.Options{Addr: addr})
			check(t, errors.Join(admin.ClientKillByFilter(t.Context(), "type", "pubsub").Err(), admin.Close()))
		}
		f.comesToGet(reader, "k", "new")
	}
}

// Every option of the cache and the clients has its default here, but LocalTTL on memcached.
func TestServerIsFrozenKilledAndRestartedUnderLoad(t *testing.T) {
	slow.Test(t)
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		server := testserver.Redis(t)
		rideOut(t, server, 0, func() store.Store { return testserver.OneRedis.Connect(t, server.Addr) })
	})
	t.Run("memcached", func(t *testing.T) {
		t.Parallel()
		server := testserver.Memcached(t)
		rideOut(t, server, 500*time.Millisecond, func() store.Store {
			client := memcache.New(server.Addr)
			t.Cleanup(func() { _ = client.Close() })
			return must(memcached.New(client, memcached.Options{}))
		})
	})
}

func rideOut(t *testing.T, server *testserver.Server, localTTL time.Duration, connect func() store.Store) {
	// Shorter than go-redis takes to give up on a frozen server, and than a lease.
	const deadline = 2 * time.Second
	f := newFleet(t, connect())
	f.opts.LocalTTL = localTTL
	a := f.process()
	f.opts.Store = connect()
	b := f.process()

	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	var reads atomic.Int64
	for i := range 8 {
		c := []*cache{a, b}[i%2]
		readers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
				n := reads.Add(1)
				key := []string{fmt.Sprint("hot", n%10), fmt.Sprint("cold", n/8)}[n%2]
				began := time.Now()
				ctx, cancel := context.WithTimeout(t.Context(), deadline)
				_, err := c.Get(ctx, key)
				cancel()
				if took := time.Since(began); err != nil || took > deadline {
					t.Errorf("Get(%s) gave %v after %v", key, err, took)
				}
			}
		})
	}
	keepReading := func() {
		target := reads.Load() + 200
		testserver.Eventually(t, "reads have gone on", func() bool { return reads.Load() > target })
	}
	probes := 0
	share := func() bool {
		probes++
		key := fmt.Sprint("probe", probes)
		must(a.Get(t.Context(), key))
		must(b.Get(t.Context(), key))
		return f.loadsOf(key) == 1
	}

	for _, outage := range []struct {
		name  string
		begin func() (end func())
	}{
		{"frozen", func() func() { return server.Freeze(t) }},
		{"killed", func() func() { server.Kill(); return func() { server.Restart(t) } }},
	} {
		testserver.Eventually(t, "the processes share loads", share)
		old := must(b.Get(t.Context(), outage.name))
		end := outage.begin()
		keepReading()
		f.change()
		if err := a.Invalidate(t.Context(), outage.name); !errors.Is(err, external.ErrTimeout) && !errors.Is(err, external.ErrNetwork) {
			t.Errorf("with the server %s, Invalidate gave %v", outage.name, err)
		}
		keepReading()
		end()
		for _, c := range []*cache{a, b} {
			testserver.Eventually(t, "the missed invalidation takes effect", func() bool { return must(c.Get(t.Context(), outage.name)) != old })
		}
		keepReading()
	}
	testserver.Eventually(t, "the processes share loads again", share)
}

func TestStartsWhileTheServerIsDown(t *testing.T) {
	slow.Test(t)
	server := testserver.Redis(t)
	server.Kill()
	f := newFleet(t, testserver.OneRedis.Connect(t, server.Addr))
	c := f.process()
	f.gets(c, "k", "k@1")
	server.Restart(t)
	writer := f.process()
	testserver.Eventually(t, "a write gets through", func() bool { return writer.Set(t.Context(), "k", "set") == nil })
	f.change()
	testserver.Eventually(t, "the copy has gone", func() bool { return must(c.Get(t.Context(), "k")) != "k@1" })
}

func TestConcurrentTagInvalidationsAllTakeEffect(t *testing.T) {
	slow.Test(t)
	onEachStore(t, func(f *fleet) {
		f.opts.Tags, f.opts.LoadAll = func(key, _ string) []string { return []string{key} }, f.loadAll
		c, _ := f.deafProcess()
		keys := numbered("k", 100)
		must(c.GetAll(f.Context(), keys))
		f.change()
		var writers sync.WaitGroup
		for _, key := range keys {
			writers.Go(func() {
				if err := c.InvalidateTag(f.Context(), key); err != nil {
					f.Error(err)
				}
			})
		}
		writers.Wait()
		for key, value := range must(f.process().GetAll(f.Context(), keys)) {
			if value != key+"@2" {
				f.Errorf("%s is %s", key, value)
			}
		}
	})
}

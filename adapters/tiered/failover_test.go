package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func onRedis(t testing.TB, opts *goredis.UniversalOptions) *redis.Store {
	client := goredis.NewUniversalClient(opts)
	t.Cleanup(func() { _ = client.Close() })
	return must(redis.New(client, redis.Options{}))
}

// subscribed returns a process on s, once it hears messages.
func (f *fleet) subscribed(s store.Store) *cache {
	f.Helper()
	f.opts.Store = s
	c := f.process()
	testserver.Eventually(f, "it has subscribed", func() bool { return c.StoreStats().Subscribed || !f.broadcasts() })
	return c
}

// The old primary is still one when this ends, 10 seconds before the Sentinel would
// cut its subscribers off. `make chaos` holds the caches to the stated times.
func TestInvalidationsSurviveASentinelFailover(t *testing.T) {
	t.Parallel()
	group := testserver.Sentinel(t, time.Minute)
	f := newFleet(t, nil)
	f.opts.StoreTimeout = 20 * time.Second
	connect := func() store.Store {
		return onRedis(t, &goredis.UniversalOptions{Addrs: []string{group.Sentinel.Addr}, MasterName: testserver.MasterName})
	}
	writer, reader := f.subscribed(connect()), f.subscribed(connect())
	f.getsAll(writer, "during@1", "after@1", "set@1")
	f.getsAll(reader, "during@1", "after@1", "set@1")
	check(t, writer.Set(t.Context(), "kept", "kept"))
	old, promoted := group.Roles()
	testserver.Eventually(t, "the replica has it", func() bool { return promoted.Do(t, "exists", f.keys().Key("kept")) == int64(1) })

	group.Failover(t)
	f.change()
	began := time.Now()
	// These two go to the old primary, and are lost with it.
	testserver.Eventually(t, "it takes writes", func() bool {
		return errors.Join(writer.Invalidate(t.Context(), "during"), writer.Set(t.Context(), "set", "set@2")) == nil
	})
	f.comesToGet(reader, "during", "during@2")
	testserver.Eventually(t, "the clients have moved", func() bool {
		return promoted.Do(t, "pubsub", "numsub", f.keys().Channel()).([]any)[1] == int64(2)
	})
	check(t, writer.Invalidate(t.Context(), "after"))
	for _, c := range []*cache{reader, writer} {
		for _, key := range []string{"during", "set", "after"} {
			f.comesToGet(c, key, key+"@2")
		}
	}
	t.Logf("fresh after %v", time.Since(began))
	f.gets(reader, "kept", "kept")
	if role := old.Role(t); role != "master" {
		t.Errorf("the caches recovered only once the old primary had become a %v", role)
	}
}

// trio is three servers of one store, and a cache name whose head is not on the victim.
type trio struct {
	*fleet
	connect func() store.Store
	router  store.Router
	servers []*testserver.Server
	victim  *testserver.Server
}

func onEachTrio(t *testing.T, test func(*trio)) {
	for name, start := range map[string]func(*testing.T, *trio){
		"memcached": func(t *testing.T, tr *trio) {
			tr.servers = []*testserver.Server{testserver.Memcached(t), testserver.Memcached(t), testserver.Memcached(t)}
			tr.connect = func() store.Store { return testserver.ThreeMemcached.Connect(t, testserver.Addrs(tr.servers...)...) }
		},
		"cluster": func(t *testing.T, tr *trio) {
			tr.servers = testserver.Cluster(t)
			tr.connect = func() store.Store {
				opts := testserver.QuickClient(testserver.Addrs(tr.servers...)...)
				opts.ReadTimeout = 5 * time.Second // the machine may be busy
				return onRedis(t, opts)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr := new(trio)
			start(t, tr)
			s := tr.connect()
			must(s.Get(t.Context(), []string{"any"}))
			tr.router, tr.victim = s.(store.Router), tr.servers[0]
			// The victim has the channel, so messages have to find another way.
			for tr.fleet == nil || tr.onVictim(tr.keys().Head()) || !tr.onVictim(tr.keys().Channel()) {
				tr.fleet = newFleet(t, s)
			}
			tr.opts.StoreTimeout, tr.opts.RetryEvery = 10*time.Second, 100*time.Millisecond
			test(tr)
		})
	}
}

func (tr *trio) onVictim(storeKey string) bool { return tr.router.ServerOf(storeKey) == tr.victim.Addr }

// split returns some keys that are on the victim, and some that are not.
func (tr *trio) split(prefix string) (lost, safe []string) {
	for _, key := range numbered(prefix, 60) {
		if tr.onVictim(tr.keys().Key(key)) {
			lost = append(lost, key)
		} else {
			safe = append(safe, key)
		}
	}
	return lost, safe
}

func TestLosingOneServerOfThree(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	onEachTrio(t, func(tr *trio) {
		ctx := tr.Context()
		tr.opts.Tags = func(key, _ string) []string { return []string{key} }
		lost, safe := tr.split("k")
		writer := tr.subscribed(tr.connect())
		must(writer.GetAll(ctx, slices.Concat(lost, safe)))
		tr.opts.LocalTTL = time.Nanosecond // every read goes to the store
		reader := tr.subscribed(tr.connect())
		tr.opts.LocalTTL = 0
		tr.victim.Kill()
		tr.change()

		// Keys on the other servers keep hitting, one by one and in a batch.
		for i, key := range safe {
			tr.gets(reader, lost[i%len(lost)], lost[i%len(lost)]+"@2")
			tr.gets(reader, key, key+"@1")
		}
		must(reader.GetAll(ctx, slices.Concat(lost, safe)))
		for _, key := range safe {
			tr.loaded(key, 1)
		}
		if stats := reader.StoreStats(); stats.OpenBreakers != 1 || stats.Hits != uint64(2*len(safe)) {
			tr.Errorf("got %+v", stats)
		}

		// A tag takes effect, though its mark is on the dead server.
		at := slices.IndexFunc(safe[1:], func(key string) bool { return tr.onVictim(tr.keys().Tag(keyspace.HashTag(key))) })
		tagged := safe[1+at]
		if err := writer.InvalidateTag(ctx, tagged); err == nil {
			tr.Error("InvalidateTag did not own up to the mark")
		}
		tr.gets(reader, tagged, tagged+"@2")

		// A failed write to a live server is made up, though others are stuck.
		over, cancel := context.WithCancel(ctx)
		cancel()
		if writer.Invalidate(ctx, lost[0]) == nil || writer.Invalidate(over, safe[0]) == nil {
			tr.Fatal("a write did not fail")
		}
		tr.comesToGet(reader, safe[0], safe[0]+"@2")
		testserver.Eventually(tr, "only the dead server is owed", func() bool {
			stats := writer.StoreStats()
			return stats.OwedWrites == 2 && stats.OwedMessages == 0 && stats.Subscribed == stats.Broadcasts
		})
		tr.loaded(tagged, 2) // the retries do not invalidate it again and again

		tr.victim.Restart(tr)
		testserver.Eventually(tr, "all is well", func() bool {
			return writer.StoreStats().OwedWrites == 0 && reader.StoreStats().OpenBreakers == 0
		})
	})
}

func TestMemcachedIsBackAsSoonAsItRestarts(t *testing.T) {
	server := testserver.Memcached(t)
	f := newFleet(t, testserver.OneMemcached.Connect(t, server.Addr))
	f.opts.StoreTimeout = 20 * time.Second
	c := f.process()
	thaw := server.Freeze(t) // so that each call takes a connection of its own
	var gets []*future.Future[[][]byte]
	for range 32 {
		gets = append(gets, future.Go(t.Context(), func(ctx context.Context) ([][]byte, error) { return f.opts.Store.Get(ctx, []string{"k"}) }))
	}
	time.Sleep(100 * time.Millisecond)
	thaw()
	must(future.All(gets...).Await(t.Context()))

	server.Restart(t)
	f.gets(c, "k", "k@1")
	f.gets(f.process(), "k", "k@1")
	f.loaded("k", 1)
	f.reported(nil)
}

// busy returns a store on addr whose client has many idle connections, in each of its pools.
func busy(t *testing.T, addr string) store.Store {
	const connections = 12
	client := goredis.NewUniversalClient(&goredis.UniversalOptions{Addrs: []string{addr}, PoolSize: connections})
	t.Cleanup(func() { _ = client.Close() })
	var calls sync.WaitGroup
	for range connections {
		calls.Go(func() { client.Do(t.Context(), "blpop", "none", 0.1) })
		calls.Go(func() {
			_, _ = client.Pipelined(t.Context(), func(pipe goredis.Pipeliner) error { return pipe.Do(t.Context(), "blpop", "none", 0.1).Err() })
		})
	}
	calls.Wait()
	return must(redis.New(client, redis.Options{}))
}

// The old primary keeps its connections open, and follows the new one closely or not at all.
func TestInvalidationsSurviveAFailoverBehindOneAddress(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	for _, lags := range []bool{false, true} {
		t.Run(fmt.Sprint("lags=", lags), func(t *testing.T) {
			t.Parallel()
			endpoint := testserver.OneAddress(t)
			f := newFleet(t, nil)
			f.opts.StoreTimeout = 20 * time.Second
			writer, reader := f.subscribed(busy(t, endpoint.Addr)), f.subscribed(busy(t, endpoint.Addr))
			keys := numbered("k", 40)
			must(reader.GetAll(t.Context(), append(keys, "lost")))
			endpoint.AwaitReplica(t)

			endpoint.Lag(t)
			f.change()
			check(t, writer.Invalidate(t.Context(), "lost"))
			endpoint.Failover(t)
			if !lags {
				endpoint.Rejoin(t)
			}
			newcomer := f.subscribed(busy(t, endpoint.Addr))
			must(newcomer.GetAll(t.Context(), keys))
			for _, key := range keys {
				check(t, writer.Invalidate(t.Context(), key))
			}
			for _, c := range []*cache{newcomer, reader, writer} {
				for _, key := range append(keys, "lost") {
					f.comesToGet(c, key, key+"@2")
				}
			}
			testserver.Eventually(t, "every subscription has moved", func() bool {
				return endpoint.Primary.Do(t, "pubsub", "numsub", f.keys().Channel()).([]any)[1] == int64(3)
			})
		})
	}
}

// resubscribe breaks c's subscription, and waits until it has another.
func (f *fleet) resubscribe(server *testserver.Server, c *cache) {
	f.Helper()
	subscribes := server.Calls(f, "subscribe")
	server.Do(f, "client", "kill", "type", "pubsub")
	testserver.Eventually(f, "it has subscribed again", func() bool {
		return server.Calls(f, "subscribe") >= subscribes+2 && c.StoreStats().Subscribed
	})
}

func TestReplayEndsThirtySecondsAfterTheWrite(t *testing.T) {
	server, clk := testserver.Redis(t), clock.NewMock()
	f := newFleet(t, nil)
	f.opts.Clock, f.opts.StoreTimeout = clk, 20*time.Second
	c := f.subscribed(testserver.OneRedis.Connect(t, server.Addr))
	check(t, c.InvalidateAll(t.Context()))
	f.gets(c, "k", "k@1")

	f.change()
	clk.Add(20 * time.Second)
	f.resubscribe(server, c)
	f.comesToGet(c, "k", "k@2")
	testserver.Eventually(t, "the replay has ended", func() bool { return c.StoreStats().OwedWrites == 0 })
	f.gets(c, "kept", "kept@2")

	f.change()
	for range 3 {
		clk.Add(20 * time.Second)
		f.resubscribe(server, c)
		time.Sleep(50 * time.Millisecond) // in which a replay would be made
		f.gets(c, "kept", "kept@2")
	}
}

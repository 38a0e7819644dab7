package external_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memcached"
	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// calls returns one of each kind of call that reaches the store.
func calls(c *external.Cache[string]) []func(context.Context) error {
	return []func(context.Context) error{
		func(ctx context.Context) error { _, err := c.Get(ctx, "k"); return err },
		func(ctx context.Context) error {
			_, err := c.GetAllAsync(ctx, numbered(3)).Await(context.Background())
			return err
		},
		func(ctx context.Context) error { _, err := c.GetOrLoad(ctx, "k", slowly("v")); return err },
		func(ctx context.Context) error { _, err := c.Put(ctx, "k", "v", external.Always); return err },
		func(ctx context.Context) error { _, err := c.RemoveIf(ctx, "k", "version"); return err },
		func(ctx context.Context) error { return c.Remove(ctx, "k") },
		c.RemoveAll,
	}
}

// The clients here have no timeouts of their own, so a call that waited for its
// client would never return.
func TestFrozenAndKilledServers(t *testing.T) {
	slow.Test(t)
	for name, start := range map[string]func(*testing.T) (*testserver.Server, store.Store){
		"redis": func(t *testing.T) (*testserver.Server, store.Store) {
			server := testserver.Redis(t)
			client := goredis.NewClient(&goredis.Options{Addr: server.Addr, ReadTimeout: -1, MaxRetries: -1, DialerRetries: 1})
			t.Cleanup(func() { _ = client.Close() })
			return server, must(redis.New(client, redis.Options{}))
		},
		"memcached": func(t *testing.T) (*testserver.Server, store.Store) {
			server := testserver.Memcached(t)
			client := memcache.New(server.Addr)
			client.Timeout = time.Hour
			t.Cleanup(func() { _ = client.Close() })
			return server, must(memcached.New(client, memcached.Options{}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			server, s := start(t)
			c := open(t, external.Options[string]{Name: "c", Store: s})
			must(c.Put(t.Context(), "k", "v", external.Always))

			server.Freeze(t)
			for _, call := range calls(c) {
				ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
				err := call(ctx)
				cancel()
				wantKind(t, err, external.ErrTimeout)
			}
			_, err := open(t, external.Options[string]{Name: "c", Store: s, Timeout: 20 * time.Millisecond}).Get(context.Background(), "k")
			wantKind(t, err, external.ErrTimeout)

			server.Kill()
			for _, call := range calls(c) {
				wantKind(t, call(t.Context()), external.ErrNetwork)
			}
			server.Restart(t)
			testserver.Eventually(t, "the cache works again", func() bool {
				_, err := c.Get(t.Context(), "k")
				return errors.Is(err, external.ErrNotFound)
			})
		})
	}
}

func TestClientsOwnTimeoutIsATimeout(t *testing.T) {
	server := testserver.Memcached(t)
	defer server.Freeze(t)()
	c := open(t, external.Options[string]{Name: "c", Store: must(memcached.New(memcache.New(server.Addr), memcached.Options{}))})
	_, err := c.Get(context.Background(), "k")
	wantKind(t, err, external.ErrTimeout)
}

// hang makes the store block until the test ends.
func (f *fixture) hang() {
	f.spy.Intercept(func([]store.Write, func() error) error { <-f.Context().Done(); return testserver.ErrDown })
}

func TestCallsStuckInAFrozenStoreAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Direct)
		f.hang()
		for range 1000 {
			began := time.Now()
			ctx, cancel := context.WithTimeout(f.ctx, time.Second)
			_, err := f.cache.Get(ctx, "k")
			cancel()
			if wantKind(t, err, external.ErrTimeout); !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Second {
				t.Fatalf("got %v after %v", err, time.Since(began))
			}
		}
		if stuck := f.spy.Gets.Load(); stuck != 256 {
			t.Errorf("%d calls are in the store, want 256", stuck)
		}
	})
}

func TestCancellationIsNotAStoreFailure(t *testing.T) {
	f := newFixture(t, testserver.Memory(t), external.Direct)
	ctx, cancel := context.WithCancel(f.ctx)
	cancel()
	for _, call := range calls(f.cache) {
		wantKind(t, call(ctx), context.Canceled)
	}
	if n := f.spy.Gets.Load() + f.spy.Sets.Load(); n != 0 {
		t.Errorf("%d calls reached the store", n)
	}
}

func TestStoreThatPanics(t *testing.T) {
	f := newFixture(t, testserver.Memory(t), external.Direct)
	f.spy.Intercept(func([]store.Write, func() error) error { panic("bang") })
	for _, call := range calls(f.cache) {
		if !errors.As(call(f.ctx), new(*future.PanicError)) {
			t.Error("the panic did not become an error")
		}
	}
}

func TestClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Direct)
		f.otherPut("k", "v")
		f.hang()
		var waiters sync.WaitGroup
		for _, call := range calls(f.cache) {
			waiters.Go(func() {
				for _, when := range []string{"during", "after"} {
					if err := call(f.ctx); !errors.Is(err, external.ErrClosed) {
						t.Errorf("%s Close: got %v", when, err)
					}
				}
			})
		}
		synctest.Wait()
		check(t, errors.Join(f.cache.Close(), f.cache.Close()))
		waiters.Wait()
		f.stored("k", "v")
	})
}

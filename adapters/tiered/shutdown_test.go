package tiered_test

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func openQuietly(t *testing.T, s store.Store) *cache {
	return open(t, new(kit.Origin[string, string]).Load, options{Name: "n", Store: s, OnError: func(error) {}})
}

func TestSecondCloseWaitsForTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spy := testserver.NewSpy(testserver.Memory(t))
		c := openQuietly(t, spy)
		spy.Intercept(testserver.Down)
		kit.Is(t, c.Invalidate(t.Context(), "k"), testserver.ErrDown)
		synctest.Wait()

		// Close makes up that invalidation, on a store that is now slow.
		spy.Intercept(func(_ []store.Write, forward func() error) error {
			time.Sleep(100 * time.Millisecond)
			return forward()
		})
		closing := func(context.Context) (bool, error) { return true, c.Close() }
		kit.Waits(t, future.Go(t.Context(), closing))
		second := future.Go(t.Context(), closing)
		kit.Waits(t, second)
		kit.Advance(time.Second)
		kit.Gives(t, second, true)
	})
}

func TestClosedStoreIsNotAClosedCache(t *testing.T) {
	s := must(memory.New(memory.Options{}))
	c := openQuietly(t, s)
	check(t, s.Close())
	if err := c.Invalidate(t.Context(), "k"); !errors.Is(err, memory.ErrClosed) || errors.Is(err, tiered.ErrClosed) {
		t.Errorf("error = %v, want the store's alone", err)
	}
}

// service is the usual owner of a cache: its loader and hooks refer back to it.
type service struct {
	cache *cache
	_     [64]byte
}

func (s *service) load(_ context.Context, key string) (string, error) { return key, nil }
func (s *service) onError(error)                                      {}

// TestMain checks that its goroutines end as well.
func TestCacheDroppedWithoutCloseIsCollected(t *testing.T) {
	server := testserver.Redis(t)
	shared := testserver.OneRedis.Connect(t, server.Addr)
	dropped := func() weak.Pointer[cache] {
		s := new(service)
		s.cache = must(tiered.New(s.load, options{Name: "n", Store: shared, OnError: s.onError, StoreTimeout: 20 * time.Second}))
		must(s.cache.Get(t.Context(), "k"))
		return weak.Make(s.cache)
	}()
	testserver.Eventually(t, "it has been collected, and has unsubscribed", func() bool {
		runtime.GC()
		return dropped.Value() == nil && len(server.Do(t, "pubsub", "channels").([]any)) == 0
	})
}

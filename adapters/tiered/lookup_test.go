package tiered_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

func (f *fleet) has(c *cache, key, want string) {
	f.Helper()
	if got, ok := c.GetIfPresent(f.Context(), key); got != want || ok != (want != "") {
		f.Fatalf("GetIfPresent(%q) = %q, %t; want %q", key, got, ok, want)
	}
}

func TestCacheWithNoLoader(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.NotFoundTTL = time.Hour
		a, b, ctx := open(f, nil, f.opts), open(f, nil, f.opts), f.Context()
		f.fails(a, "k", tiered.ErrNotFound)
		for _, c := range []*cache{a, b, a} {
			if got := must(c.GetOrLoad(ctx, "k", f.load)); got != "k@1" {
				f.Errorf("got %q", got)
			}
		}
		f.loaded("k", 1)
		for _, key := range []string{"get", "async", "bulk"} {
			check(f, a.Set(ctx, key, key+"@set"))
		}
		f.gets(b, "get", "get@set")
		if got := must(b.GetAsync(ctx, "async").Await(ctx)); got != "async@set" {
			f.Errorf("got %q", got)
		}
		f.getsAll(b, "k@1", "bulk@set", "absent")
		if _, err := b.Refresh(ctx, "k"); !errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("Refresh gave %v", err)
		}
		f.gets(b, "k", "k@1")
	})
}

func TestGetOrLoadRefreshesWithItsLoaderAndAllocatesNothingOnAHit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.RefreshAfter = time.Minute
		c, load := open(t, nil, f.opts), f.load
		must(c.GetOrLoad(t.Context(), "k", load))
		if n := testing.AllocsPerRun(100, func() { _, _ = c.GetOrLoad(context.Background(), "k", load) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
		f.change()
		time.Sleep(time.Minute)
		for _, want := range []string{"k@1", "k@2"} {
			if got := must(c.GetOrLoad(t.Context(), "k", load)); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
			synctest.Wait()
		}
	})
}

func TestGetIfPresent(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.hold(f.process(), "loading", nil)
		f.takes(0, 0, func() { f.has(c, "loading", "") })
		check(f, c.Set(f.Context(), "k", "set"))
		f.has(c, "k", "set")
		spy.Intercept(testserver.Down)
		f.has(c, "k", "set")
		f.has(c, "other", "")
		f.loaded("other", 0)

		// It keeps no copy of a value that was invalidated while it read.
		spy.Intercept(nil)
		check(f, c.Set(f.Context(), "k", "older"))
		spy.Intercept(func(_ []store.Write, forward func() error) error {
			spy.Intercept(nil)
			return errors.Join(forward(), c.Invalidate(f.Context(), "k"))
		})
		f.has(c, "k", "older")
		f.has(c, "k", "")
	})
}

func TestCallsThatOnlyLookRideOutAFrozenStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		spy := testserver.NewSpy(f.opts.Store)
		f.opts.Store = spy
		c := open(f, nil, f.opts)
		f.freeze(spy)
		for range 50 {
			ctx, cancel := context.WithTimeout(f.Context(), 100*time.Millisecond)
			if _, err := c.Get(ctx, "k"); !errors.Is(err, tiered.ErrNotFound) {
				f.Fatalf("got %v", err)
			}
			cancel()
		}
		f.takes(0, 0, func() { f.has(c, "k", "") })
	})
}

func TestGetAsyncIsTheCallersOwn(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c := f.process()
		f.loadsTake(time.Second)
		first, second := c.GetAsync(f.Context(), "k"), c.GetAsync(f.Context(), "k")
		first.Interrupt(errOrigin)
		if _, err := first.Await(f.Context()); err == nil || must(second.Await(f.Context())) != "k@1" {
			f.Errorf("the interrupted one gave %v", err)
		}
		if f.loaded("k", 1); !c.GetAsync(f.Context(), "k").Settled() {
			f.Error("a hit was not ready at once")
		}
	})
}

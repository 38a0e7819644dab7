package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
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

func TestOnRemoveMayCloseTheCache(t *testing.T) {
	inBubble(t, func(f *fleet) {
		var c *cache
		f.opts.OnRemove = func(string, string, cortado.Cause) { _ = c.Close() }
		c = f.process()
		f.gets(c, "k", "k@1")
		check(f, c.Close())
		f.fails(c, "k", tiered.ErrClosed)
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

func TestEachValueHasItsOwnLifetimeInEveryProcess(t *testing.T) {
	inBubble(t, func(f *fleet) {
		const month = 30 * 24 * time.Hour // far longer than a head lasts by default
		f.opts.TTL, f.opts.TTLFunc = 0, func(key, _ string) time.Duration {
			return map[string]time.Duration{"second": time.Second, "month": month, "set": 2 * time.Second}[key]
		}
		c, reader := f.process(), f.process()
		f.getsAll(c, "never@1", "second@1", "month@1")
		check(f, errors.Join(c.Set(f.Context(), "set", "set@1"), c.SetFor(f.Context(), "for", "for@1", 3*time.Second)))
		var elapsed time.Duration
		for _, step := range []struct {
			key string
			ttl time.Duration
		}{{"never", 0}, {"second", time.Second}, {"set", 2 * time.Second}, {"for", 3 * time.Second}, {"month", month}} {
			if step.ttl > 0 {
				time.Sleep(step.ttl - elapsed - 1)
				f.has(reader, step.key, step.key+"@1")
				time.Sleep(time.Nanosecond)
			}
			elapsed = step.ttl
			f.has(reader, step.key, "")
			f.has(c, step.key, "")
		}
		check(f, errors.Join(c.Set(f.Context(), "month", "v"), c.SetFor(f.Context(), "month", "v", 0)))
		f.has(reader, "month", "")
	})
}

func TestErrorTTLEndsWithAnyProcessesWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.ErrorTTL = time.Minute
		c := f.process()
		f.loadsFail(errOrigin)
		for range 100 {
			f.fails(c, "k", errOrigin)
			time.Sleep(time.Second)
		}
		f.loaded("k", 2)
		check(t, f.process().Set(t.Context(), "k", "set"))
		f.gets(c, "k", "set")
	})
}

func TestAbsencesKeepToTheBudgetOfWeigh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.NotFoundTTL, f.opts.Capacity = time.Hour, 1<<20
		f.opts.Weigh = func(_, value string) int64 { return int64(len(value[1:])) } // it cannot take a zero value
		f.loadsFail(tiered.ErrNotFound)
		c := f.process()
		must(c.GetAll(t.Context(), numbered(strings.Repeat("k", 1000), 100)))
		if weight := c.Stats().Weight; weight < 100*1000 {
			t.Errorf("100 keys of 1 KB weigh %d", weight)
		}
	})
}

func TestPanicAndBatchFailureNeverMeanAbsent(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.NotFoundTTL = time.Hour
		c := f.process()
		f.during(func(context.Context, string) error { panic(tiered.ErrNotFound) })
		if _, err := c.Get(f.Context(), "k"); err == nil || errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("a panic gave %v", err)
		}
		f.opts.LoadAll = f.loadAll
		f.loadsFail(errors.Join(errOrigin, tiered.ErrNotFound))
		if _, err := f.process().GetAll(f.Context(), []string{"k"}); !errors.Is(err, errOrigin) || errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("LoadAll gave %v", err)
		}
		f.during(nil)
		f.gets(c, "k", "k@1")
	})
}

func TestWindowBatchesWhatTheFleetLacks(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "a0", "a0@1")
		f.opts.LoadAll, f.opts.BatchWindow, f.opts.MaxBatch = f.loadAll, time.Second, 3
		f.opts.BatchBy = func(key string) string { return key[:1] }
		c := f.process()
		f.takes(0, 0, func() { f.gets(c, "a0", "a0@1") })
		var gets []*future.Future[string]
		for _, key := range []string{"a1", "b1", "a2", "a3", "a4", "b2"} {
			gets = append(gets, c.GetAsync(f.Context(), key))
			synctest.Wait()
		}
		must(future.All(gets...).Await(f.Context()))
		f.getsAll(c, "a5@1", "b3@1", "a6@1")
		for _, batch := range []string{"a1,a2,a3", "a4", "b1,b2", "a5,a6", "b3"} {
			f.loaded(batch, 1)
		}
		f.getsAll(f.process(), "a1@1", "b2@1")
		f.loaded("a1", 0)
	})
}

func TestMaxLoadsLimitsTheLoaderAndNotTheStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "stored", "stored@1")
		f.opts.MaxLoads, f.opts.MaxQueued = 1, 1
		c, other := f.process(), f.process()
		finish, elsewhere := f.hold(c, "running", nil), f.hold(other, "elsewhere", nil)
		queued, waiting := f.getAsync(c, "queued"), f.getAsync(c, "elsewhere")
		synctest.Wait()
		f.takes(0, 0, func() {
			f.gets(c, "stored", "stored@1")
			f.fails(c, "refused", tiered.ErrOverloaded)
		})
		must(elsewhere())
		must(waiting.Await(f.Context()))
		f.takes(0, time.Millisecond, func() { f.gets(other, "refused", "refused@1") }) // its lease was given up
		must(finish())
		must(queued.Await(f.Context()))
		f.getsAll(c, "a@1", "b@1", "c@1", "d@1", "e@1")
	})
}

func TestOverloadKeepsTheOriginBusyWithLoadsThatSucceed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.MaxLoads = 4
		f.loadsTake(time.Second)
		c := f.process()
		var callers sync.WaitGroup
		var served atomic.Int64
		for i := range 8 * 180 { // twice what the origin can serve, for three minutes
			callers.Go(func() {
				if _, err := c.Get(t.Context(), fmt.Sprint(i)); err == nil {
					served.Add(1)
				} else if !errors.Is(err, cortado.ErrOverloaded) {
					t.Error(err)
				}
			})
			time.Sleep(time.Second / 8)
		}
		if served.Load() < 4*180*9/10 {
			t.Errorf("%d were served", served.Load())
		}
		callers.Wait()
	})
}

func TestQueuedRefreshIsPromotedWhenAnotherProcessWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.TTL, f.opts.RefreshAfter, f.opts.MaxLoads = 10*time.Second, 9*time.Second, 1
		busy, other := f.process(), f.process()
		f.gets(busy, "k", "k@1")
		f.change()
		time.Sleep(f.opts.RefreshAfter)
		f.loadsTake(time.Second)
		for caller := range 2 { // between them, they always have a load in the queue
			go func() {
				for n := 0; t.Context().Err() == nil; n++ {
					_, _ = busy.Get(t.Context(), fmt.Sprint(caller, "-", n))
				}
			}()
		}
		synctest.Wait()
		f.gets(busy, "k", "k@1")
		time.Sleep(time.Second)
		f.takes(0, 4*time.Second, func() { f.gets(other, "k", "k@2") })
		f.loaded("k", 2)
	})
}

func TestStaleIfSlowBelongsToTheWholeGetAll(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError, f.opts.StaleIfSlow, f.opts.MaxLoads = time.Hour, 100*time.Millisecond, 1
		c, keys := f.process(), numbered("k", 100)
		must(c.GetAll(f.Context(), keys))
		time.Sleep(f.opts.TTL)
		f.loadsTake(time.Hour)
		f.takes(0, f.opts.StaleIfSlow, func() {
			if got := must(c.GetAll(f.Context(), keys)); len(got) != len(keys) {
				f.Errorf("%d values", len(got))
			}
		})
	})
}

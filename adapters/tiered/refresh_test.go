package tiered_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
)

// slowProcess returns a process whose calls of the store take a round trip.
func (f *fleet) slowProcess() *cache {
	c, spy := f.spiedProcess()
	spy.Intercept(func(_ []store.Write, forward func() error) error { time.Sleep(roundTrip); return forward() })
	return c
}

func TestFleetRefreshesOnceAndNoReaderWaits(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.TTL, f.opts.RefreshAfter = time.Minute, 45*time.Second
		f.loadsTake(2 * time.Second)
		var readers sync.WaitGroup
		began := time.Now()
		for range 5 { // they start at different ages of the value
			c := f.slowProcess()
			must(c.Get(f.Context(), "k"))
			readers.Go(func() {
				for ; time.Since(began) < 5*time.Minute; time.Sleep(250 * time.Millisecond) {
					asked := time.Now()
					if got := must(c.Lookup(f.Context(), "k")); time.Since(asked) > 0 || got.Age > 49*time.Second {
						f.Errorf("got %+v after %v", got, time.Since(asked))
						return
					}
				}
			})
			time.Sleep(10 * time.Second)
		}
		readers.Wait()
		f.loaded("k", 7) // one every 47 seconds
		f.reported(nil)
	})
}

func TestRefreshAheadOnEveryStore(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		clk := clock.NewMock()
		f.opts.Clock, f.opts.RefreshAfter, f.opts.LocalTTL = clk, time.Minute, time.Hour
		processes := []*cache{f.process(), f.process(), f.process()}
		for _, c := range processes {
			f.gets(c, "k", "k@1")
		}
		f.change()
		clk.Add(time.Minute)
		finish := f.hold(processes[0], "k", nil)
		for _, c := range append(processes, f.process()) {
			f.gets(c, "k", "k@1")
		}
		must(finish())
		f.comesToGet(processes[0], "k", "k@2")
		for _, c := range processes[1:] {
			testserver.Eventually(f, "it has the new value", func() bool {
				clk.Add(100 * time.Millisecond)
				return must(c.Get(f.Context(), "k")) == "k@2"
			})
		}
		f.loaded("k", 2)
	})
}

func TestReaderWithNoCopyStartsTheRefresh(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.RefreshAfter, f.opts.LoadAll = time.Minute, f.loadAll
		f.getsAll(f.process(), "a@1", "b@1")
		f.change()
		time.Sleep(time.Minute)
		f.loadsTake(time.Second)
		f.takes(0, 0, func() { f.getsAll(f.process(), "a@1", "b@1") })
		time.Sleep(2 * time.Second)
		f.getsAll(f.process(), "a@2", "b@2")
		f.loaded("a,b", 2)
	})
}

func TestFailedRefreshKeepsTheValueForTheFleet(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.RefreshAfter, f.opts.LocalTTL = time.Minute, time.Hour
		c := f.process()
		f.gets(c, "k", "k@1")
		f.loadsFail(errOrigin)
		time.Sleep(time.Minute)
		for range 100 {
			f.gets(c, "k", "k@1")
			time.Sleep(100 * time.Millisecond)
		}
		f.loaded("k", 1+4) // after 0, 1, 3 and 7 seconds
		f.reported(errOrigin)
		f.gets(f.process(), "k", "k@1")
	})
}

func TestRefreshDoesNotOverwriteAnotherProcessesWrite(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.RefreshAfter, f.opts.LocalTTL = time.Minute, time.Hour
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			c := f.process()
			f.gets(c, "k", "k@1")
			time.Sleep(time.Minute)
			finish := f.hold(c, "k", nil)
			f.change()
			check(f, write(f.process(), "k"))
			must(finish())
			synctest.Wait()
			f.gets(f.process(), "k", "k@2")
			f.gets(c, "k", "k@2")
		})
	})
}

func TestJitterSpreadsRefreshesAndEachComesBeforeItsExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.TTL, f.opts.RefreshAfter, f.opts.TTLJitter = time.Minute, 45*time.Second, 0.5
		keys, a, b := numbered("k", 200), f.process(), f.process()
		must(a.GetAll(t.Context(), keys))
		f.loadsTake(time.Millisecond)
		var perSecond []uint64
		for range 44 {
			before := a.Stats().Loads + b.Stats().Loads
			time.Sleep(time.Second)
			f.takes(0, 0, func() { must(b.GetAll(t.Context(), keys)); must(a.GetAll(t.Context(), keys)) })
			perSecond = append(perSecond, a.Stats().Loads+b.Stats().Loads-before)
		}
		time.Sleep(time.Second)
		must(a.GetAll(t.Context(), keys))
		synctest.Wait()
		if f.loaded("k0", 2); slices.Max(perSecond) > 30 {
			t.Errorf("refreshes in each second: %v", perSecond)
		}
	})
}

func TestRefreshCall(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		if !f.broadcasts() {
			f.opts.LocalTTL = 20 * time.Millisecond
		}
		c, other := f.process(), f.process()
		finish := f.hold(other, "k", nil) // it has read the origin too early
		f.change()
		refreshed := future.Go(f.Context(), func(ctx context.Context) (string, error) { return c.Refresh(ctx, "k") })
		must(finish())
		if got := must(refreshed.Await(f.Context())); got != "k@2" {
			f.Errorf("Refresh gave %q", got)
		}
		f.gets(f.process(), "k", "k@2")
		f.comesToGet(other, "k", "k@2")

		f.loadsFail(errOrigin)
		if _, err := c.Refresh(f.Context(), "k"); !errors.Is(err, errOrigin) {
			f.Errorf("Refresh gave %v", err)
		}
		f.gets(c, "k", "k@2")
		f.gets(f.process(), "k", "k@2")

		f.loadsFail(tiered.ErrNotFound)
		if _, err := c.Refresh(f.Context(), "k"); !errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("Refresh gave %v", err)
		}
		f.fails(f.process(), "k", tiered.ErrNotFound)
	})
}

func TestRefreshWhileTheStoreIsDownEndsItsOldValue(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.gets(c, "k", "k@1")
		f.change()
		spy.Intercept(testserver.Down)
		must(c.Refresh(f.Context(), "k"))
		f.gets(c, "k", "k@2")
		spy.Intercept(nil)
		time.Sleep(2 * time.Second)
		f.gets(f.process(), "k", "k@2")
	})
}

func TestReloadGetsTheOldValueFromEitherTier(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError = time.Hour
		f.opts.Reload = func(_ context.Context, _, old string) (string, error) { return old + "+", nil }
		c := f.process()
		f.gets(c, "k", "k@1")
		time.Sleep(f.opts.TTL)
		f.gets(f.process(), "k", "k@1+")
		time.Sleep(f.opts.TTL)
		f.gets(c, "k", "k@1++")
		time.Sleep(f.opts.TTL)
		check(f, f.process().Invalidate(f.Context(), "k"))
		f.gets(c, "k", "k@1")
	})
}

func TestOnRemoveHearsOfEachLocalCopyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var removed []string
		opts := tiered.Options[string, *string]{Name: "n", Store: testserver.Memory(t), NotFoundTTL: time.Hour}
		load := func(_ context.Context, key string) (*string, error) {
			return &key, map[string]error{"absent": tiered.ErrNotFound}[key]
		}
		other := open(t, load, opts)
		opts.Reload = func(_ context.Context, _ string, old *string) (*string, error) { return old, nil }
		opts.OnRemove = func(_ string, value *string, cause cortado.Cause) {
			removed = append(removed, *value+" "+cause.String())
		}
		c := open(t, load, opts)
		values := must(c.GetAll(t.Context(), []string{"a", "b", "absent"}))
		if must(c.Refresh(t.Context(), "a")) != values["a"] || removed != nil {
			t.Errorf("the same value stored again gave %q", removed)
		}
		check(t, other.Invalidate(t.Context(), "a"))
		check(t, c.Close())
		if got := strings.Join(removed, ", "); got != "a invalidated, b closed" {
			t.Errorf("got %s", got)
		}
	})
}

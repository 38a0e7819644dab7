package tiered_test

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestColdKeyIsLoadedOnce(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.loadsTake(20 * time.Millisecond)
		processes := []*cache{f.process(), f.process(), f.process(), f.process()}
		var gets []*future.Future[string]
		for i := range 200 {
			gets = append(gets, f.getAsync(processes[i%4], "k"))
		}
		for _, got := range must(future.All(gets...).Await(f.Context())) {
			if got != "k@1" {
				f.Fatalf("got %q", got)
			}
		}
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)
		f.reported(nil)
	})
}

func TestSlowHolderKeepsItsLeaseAndWaitersLearnPromptly(t *testing.T) {
	inBubble(t, func(f *fleet) {
		const slow = 47*time.Second + time.Millisecond // many leases long
		holder, waiter := f.process(), f.process()
		f.loadsTake(slow)
		f.getAsync(holder, "k")
		synctest.Wait()
		late := 50 * time.Millisecond
		if f.broadcasts() {
			late = 0
		}
		ctx, cancel := context.WithTimeout(f.Context(), 50*time.Second)
		defer cancel()
		f.takes(slow, slow+late, func() { must(waiter.Get(ctx, "k")) })
		f.loaded("k", 1)
	})
}

func TestRenewalWorksOnEveryStore(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		clk := clock.NewMock()
		f.opts.Clock, f.opts.LoadTimeout = clk, -1
		held := func() string { return string(must(f.opts.Store.Get(f.Context(), []string{f.keys().Key("k")}))[0]) }
		finish := f.hold(f.process(), "k", nil)
		for range 5 { // well past the lease's first end
			before := held()
			clk.Add(f.opts.Lease / 3)
			testserver.Eventually(f, "the lease is renewed", func() bool { return held() != before })
		}
		waiter, spy := f.deafProcess()
		waiting := f.getAsync(waiter, "k")
		testserver.Eventually(f, "the waiter has seen the lease", func() bool { return spy.Gets.Load() > 1 })
		must(finish())
		must(waiting.Await(f.Context()))
		f.loaded("k", 1)
	})
}

func TestDeadHolderDelaysTheRestByTheLeaseAtMost(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.Lease, f.opts.StaleIfError = 3*time.Second, time.Hour
		holder, spy := f.spiedProcess()
		waiter := f.process()
		for range 2 { // the second lease carries an old value, so the store does not expire it
			finish := f.hold(holder, "k", nil)
			spy.Intercept(testserver.Down)
			f.change()
			f.takes(f.opts.Lease, f.opts.Lease, func() { must(waiter.Get(f.Context(), "k")) })
			newer := must(waiter.Get(f.Context(), "k"))

			spy.Intercept(nil) // it was only cut off
			time.Sleep(2 * time.Second)
			must(finish())
			f.gets(holder, "k", newer)
			time.Sleep(f.opts.TTL)
		}
	})
}

func TestFailedLoadReleasesTheLease(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.Lease = time.Hour
		finish := f.hold(f.process(), "k", errOrigin)
		waiting := f.getAsync(f.process(), "k")
		if _, err := finish(); !errors.Is(err, errOrigin) {
			f.Errorf("the holder got %v", err)
		}
		if got := must(waiting.Await(f.Context())); got != "k@1" {
			f.Errorf("the waiter got %q", got)
		}
	})
}

func TestLeaseIsReleasedHoweverTheLoadEnds(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.LoadTimeout = time.Second
		other := f.process()
		for key, c := range map[string]struct {
			end  func(*cache)
			want error
		}{
			"panic":   {func(*cache) { panic(errOrigin) }, errOrigin},
			"goexit":  {func(*cache) { runtime.Goexit() }, future.ErrGoexit},
			"timeout": {func(*cache) { <-f.Context().Done() }, context.DeadlineExceeded},
			"close":   {func(c *cache) { _ = c.Close() }, tiered.ErrClosed},
		} {
			holder := f.process()
			f.during(func(context.Context, string) error { c.end(holder); return nil })
			f.fails(holder, key, c.want)
			f.during(nil)
			f.takes(0, time.Millisecond, func() { f.gets(other, key, key+"@1") })
		}
	})
}

func TestBurstOfMissesLongerThanALeaseLoadsEachKeyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.Lease = 3 * time.Second
		keys := numbered("k", 600) // for each process, over five seconds' worth of turns
		var gets []*future.Future[string]
		for range 2 {
			c, spy := f.spiedProcess()
			spy.Intercept(func(_ []store.Write, forward func() error) error {
				time.Sleep(300 * time.Millisecond)
				return forward()
			})
			for _, key := range keys {
				gets = append(gets, f.getAsync(c, key))
			}
		}
		must(future.All(gets...).Await(f.Context()))
		for _, key := range keys {
			f.loaded(key, 1)
		}
		f.reported(nil)
	})
}

func TestCloseDuringABurstOfMissesReleasesItsLeases(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.Lease = time.Minute
		c, spy := f.spiedProcess()
		f.hold(c, "held", nil)
		spy.Intercept(func(_ []store.Write, forward func() error) error {
			time.Sleep(100 * time.Millisecond)
			return forward()
		})
		for _, key := range numbered("k", 1000) { // over StoreTimeout's worth of turns
			f.getAsync(c, key)
		}
		time.Sleep(time.Millisecond)
		check(f, c.Close())
		f.reported(nil)
		f.takes(0, 0, func() { f.gets(f.process(), "held", "held@1") })
	})
}

func TestCallerMayLeave(t *testing.T) {
	inBubble(t, func(f *fleet) {
		type traceKey struct{}
		f.during(func(ctx context.Context, _ string) error {
			time.Sleep(time.Second)
			if ctx.Value(traceKey{}) != "trace" {
				f.Error("the load lacks its caller's values")
			}
			return ctx.Err()
		})
		ctx, cancel := context.WithTimeout(context.WithValue(f.Context(), traceKey{}, "trace"), 100*time.Millisecond)
		defer cancel()
		if _, err := f.process().Get(ctx, "k"); !errors.Is(err, context.DeadlineExceeded) {
			f.Errorf("got %v", err)
		}
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)
	})
}

func TestCycles(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.LoadAll = f.loadAll
		c := f.process()
		f.during(func(ctx context.Context, _ string) error { _, err := c.Get(ctx, "b"); return err })
		f.takes(0, 0, func() {
			f.fails(c, "b", cortado.ErrCycle)
			if _, err := c.GetAll(f.Context(), []string{"a", "b"}); !errors.Is(err, cortado.ErrCycle) {
				f.Errorf("GetAll gave %v", err)
			}
		})
	})
}

// unstored are the ways in which a load can leave nothing for those who wait.
var unstored = map[string]func(*fleet) error{
	"absent":    func(*fleet) error { return tiered.ErrNotFound },
	"failing":   func(*fleet) error { return errOrigin },
	"too large": func(f *fleet) error { f.opts.MaxValueBytes = 1; return nil },
}

func TestResultThatIsNotStoredDoesNotMakeTheFleetLoadInSeries(t *testing.T) {
	const loadTime = 100 * time.Millisecond
	inBubble(t, func(f *fleet) {
		for key, prepare := range unstored {
			f.opts.MaxValueBytes = 0
			want := prepare(f)
			f.during(func(context.Context, string) error { time.Sleep(loadTime); return want })
			f.takes(loadTime, 4*loadTime, func() { f.allGet(key, 20, want) })
		}
	})
}

// On real servers the proof is that loads overlap: none after the second ends until five have begun.
func TestAbsentKeyIsLoadedInParallel(t *testing.T) {
	slow.Test(t)
	onEachStore(t, func(f *fleet) {
		var loads atomic.Int64
		f.during(func(context.Context, string) error {
			if loads.Add(1) <= 6 {
				time.Sleep(100 * time.Millisecond)
			}
			for loads.Load() > 6 && loads.Load() < 11 && f.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
			return tiered.ErrNotFound
		})
		f.allGet("k", 20, tiered.ErrNotFound)
	})
}

// allGet has n new processes get key at once.
func (f *fleet) allGet(key string, n int, want error) {
	f.Helper()
	var processes []*cache
	for range n {
		processes = append(processes, f.process())
	}
	var gets []*future.Future[string]
	for _, c := range processes {
		gets = append(gets, f.getAsync(c, key))
	}
	ctx, cancel := context.WithTimeout(f.Context(), 20*time.Second)
	defer cancel()
	for _, get := range gets {
		if _, err := get.Await(ctx); !errors.Is(err, want) {
			f.Fatalf("got %v, want %v", err, want)
		}
	}
}

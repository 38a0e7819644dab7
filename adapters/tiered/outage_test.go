package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// freeze holds every call of the store until thaw, when they all go through.
func (f *fleet) freeze(spy *testserver.Spy) (thaw func()) {
	frozen, cancel := context.WithCancel(f.Context())
	spy.Intercept(func(_ []store.Write, forward func() error) error {
		<-frozen.Done()
		return forward()
	})
	return cancel
}

func (f *fleet) getsWithin(d time.Duration, c *cache, key, want string) {
	f.Helper()
	ctx, cancel := context.WithTimeout(f.Context(), d)
	defer cancel()
	if got, err := c.Get(ctx, key); got != want || err != nil {
		f.Fatalf("Get(%q) within %v = %q, %v; want %q", key, d, got, err, want)
	}
}

func TestBreakerOpensAndRecovers(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.gets(c, "local", "local@1")
		thaw := f.freeze(spy)
		f.takes(0, 0, func() { f.gets(c, "local", "local@1") })
		for _, key := range numbered("slow", 3) {
			f.takes(time.Second, time.Second, func() { f.gets(c, key, key+"@1") })
		}
		f.reported(external.ErrTimeout)

		before := spy.Gets.Load()
		for _, key := range numbered("quick", 100) {
			f.takes(0, 0, func() { f.gets(c, key, key+"@1"); f.gets(c, key, key+"@1") })
			f.loaded(key, 1)
			time.Sleep(100 * time.Millisecond)
		}
		if probes := spy.Gets.Load() - before; probes > 10 {
			f.Errorf("%d calls of the store in 10 seconds", probes)
		}

		thaw()
		time.Sleep(time.Second + 1)
		f.gets(c, "shared", "shared@1")
		f.gets(f.process(), "shared", "shared@1")
		f.loaded("shared", 1)
	})
}

func TestBreakerFollowsTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, clk := newFleet(t, testserver.Memory(t)), clock.NewMock()
		f.opts.Clock, f.opts.BreakAfter, f.opts.RetryEvery = clk, 1, time.Minute
		c, spy := f.spiedProcess()
		check(t, c.Set(t.Context(), "k", "stored"))
		spy.Intercept(testserver.Down)
		f.gets(c, "a", "a@1")
		spy.Intercept(nil)
		time.Sleep(10 * time.Minute)
		before := spy.Gets.Load()
		if f.gets(c, "b", "b@1"); spy.Gets.Load() != before {
			t.Error("the breaker closed in real time")
		}
		clk.Add(time.Minute)
		synctest.Wait()
		f.gets(c, "k", "stored")
	})
}

func TestShortDeadlineOnAFrozenStore(t *testing.T) {
	const deadline = 80 * time.Millisecond
	inBubble(t, func(f *fleet) {
		// The store freezes at each step of a miss in turn.
		for step := range int64(5) {
			c, spy := f.spiedProcess()
			spy.Intercept(func(_ []store.Write, forward func() error) error {
				if spy.Gets.Load()+spy.Sets.Load() > step {
					<-f.Context().Done()
				}
				return forward()
			})
			f.loadsTake(deadline / 2)
			key := fmt.Sprint("step", step)
			f.getsWithin(deadline, c, key, key+"@1")
		}

		c, spy := f.spiedProcess()
		f.freeze(spy)
		f.getAsync(c, "joined") // a patient caller comes first
		synctest.Wait()
		f.getsWithin(deadline, c, "joined", "joined@1")
		f.loaded("joined", 1)

		ctx, cancel := context.WithTimeout(f.Context(), deadline)
		defer cancel()
		must(c.GetAll(ctx, numbered("bulk", 10)))
	})
}

func TestStoreFreezesAfterALongLoad(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		var thaw func()
		f.during(func(context.Context, string) error {
			time.Sleep(90 * time.Millisecond)
			thaw = f.freeze(spy)
			return nil
		})
		f.getsWithin(100*time.Millisecond, c, "k", "k@1")
		thaw() // the write went on without its caller
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)
	})
}

func TestHurriedCallerDoesNotDisturbAHealthyStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		spy.Intercept(func(_ []store.Write, forward func() error) error { time.Sleep(time.Millisecond); return forward() })
		f.loadsTake(time.Second)
		patient := f.getAsync(c, "k")
		for range 100 {
			ctx, cancel := context.WithTimeout(f.Context(), 2*time.Millisecond)
			_, _ = c.Get(ctx, "k")
			cancel()
		}
		must(patient.Await(f.Context()))
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)
	})
}

func TestHurriedCallersCauseNoSecondLoadOnABusyStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.loadsTake(time.Second)
		var patient []*future.Future[string]
		for _, deadline := range []time.Duration{10, 20, 50} {
			c, spy := f.spiedProcess()
			spy.Intercept(func(_ []store.Write, forward func() error) error { time.Sleep(7 * time.Millisecond); return forward() })
			patient = append(patient, f.getAsync(c, "k"))
			ctx, cancel := context.WithTimeout(f.Context(), deadline*time.Millisecond)
			_, _ = c.Get(ctx, "k")
			cancel()
		}
		must(future.All(patient...).Await(f.Context()))
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)
	})
}

func TestVeryShortDeadlinesAreMetOnceTheStoreHasBeenSilent(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.freeze(spy)
		f.getAsync(c, "first")
		time.Sleep(25 * time.Millisecond)
		for _, key := range numbered("k", 200) { // until well after the breaker has opened
			f.getsWithin(10*time.Millisecond, c, key, key+"@1")
			time.Sleep(5 * time.Millisecond)
		}
	})
}

func TestLeaseThatLandsAfterAFreezeHoldsNobodyUp(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.Lease, f.opts.RetryEvery = time.Minute, time.Second
		reader := f.process()
		f.gets(reader, "first", "first@1")
		for _, frozen := range []time.Duration{100 * time.Millisecond, 10 * time.Second} { // either side of StoreTimeout
			c, spy := f.spiedProcess()
			key := frozen.String()
			spy.Intercept(func(writes []store.Write, forward func() error) error {
				if len(writes) == 0 {
					return forward()
				}
				spy.Intercept(testserver.Down)
				time.Sleep(frozen)
				defer spy.Intercept(nil)
				return forward()
			})
			f.getsWithin(50*time.Millisecond, c, key, key+"@1")
			time.Sleep(frozen)
			f.takes(0, f.opts.RetryEvery+500*time.Millisecond, func() { f.gets(reader, key, key+"@1") })
		}
	})
}

func TestHurriedCallerSkipsALeaseFromBeforeAnOutage(t *testing.T) {
	inBubble(t, func(f *fleet) {
		holder, holderSpy := f.spiedProcess()
		c, spy := f.spiedProcess()
		f.hold(holder, "k", nil)
		holderSpy.Intercept(testserver.Down)
		spy.Intercept(testserver.Down)
		f.gets(c, "other", "other@1")
		spy.Intercept(nil)
		f.getsWithin(100*time.Millisecond, c, "k", "k@1")
	})
}

func TestBurstOfMissesIsNotAnOutage(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		connections := make(chan struct{}, 10)
		spy.Intercept(func(_ []store.Write, forward func() error) error {
			connections <- struct{}{}
			defer func() { <-connections }()
			time.Sleep(20 * time.Millisecond)
			return forward()
		})
		must(c.GetAll(f.Context(), numbered("k", 600))) // all at once, their writes would queue for over a second
		f.reported(nil)
	})
}

func TestWriteThatMissesTheStoreFailsAndIsMadeUp(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			c, spy := f.spiedProcess()
			other := f.process()
			f.gets(c, "k", "k@1")
			f.gets(other, "k", "k@1")
			f.change()
			spy.Intercept(testserver.Down)
			if err := write(c, "k"); !errors.Is(err, external.ErrNetwork) {
				f.Fatalf("got %v", err)
			}
			synctest.Wait()
			spy.Intercept(nil)
			f.gets(c, "k", "k@2") // though the store is back, and still has the old value
			time.Sleep(5 * time.Second)
			f.gets(other, "k", "k@2")
		})
	})
}

type mute struct {
	store.Store
	store.Broadcaster
}

func (mute) Publish(context.Context, string, string) error { return testserver.ErrDown }

func TestWriteThatIsNotAnnouncedFails(t *testing.T) {
	shared := testserver.Memory(t)
	f := newFleet(t, mute{shared, shared})
	if err := f.process().Invalidate(t.Context(), "k"); !errors.Is(err, external.ErrNetwork) {
		t.Errorf("got %v", err)
	}
}

func TestLaterSetCancelsTheDebt(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		spy.Intercept(testserver.Down)
		for range 5 {
			_ = c.Invalidate(f.Context(), "k")
		}
		synctest.Wait()
		spy.Intercept(nil)
		check(f, c.Set(f.Context(), "k", "set"))
		f.gets(c, "k", "set")
		time.Sleep(time.Minute)
		f.gets(f.process(), "k", "set")
	})
}

func TestBacklogIsBoundedAndPaidAtClose(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		c, spy := f.spiedProcess()
		f.gets(c, "k0", "k0@1")
		f.change()
		spy.Intercept(testserver.Down)
		for _, key := range numbered("k", 10_001) {
			_ = c.Invalidate(t.Context(), key)
		}
		synctest.Wait()
		spy.Intercept(nil)
		before := len(spy.Writes())
		if check(t, c.Close()); len(spy.Writes()) != before+1 {
			t.Errorf("%d writes, want one that invalidates everything", len(spy.Writes())-before)
		}
		f.gets(f.process(), "k0", "k0@2")
	})
}

func TestCloseAndWritesOnAFrozenStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.hold(c, "k", nil)
		f.freeze(spy)
		for _, write := range writes {
			ctx, cancel := context.WithTimeout(f.Context(), time.Millisecond)
			f.takes(time.Millisecond, time.Millisecond, func() {
				if err := write(ctx, c, "other"); !errors.Is(err, external.ErrTimeout) {
					f.Errorf("got %v", err)
				}
			})
			cancel()
		}
		f.takes(time.Second, time.Second, func() { check(f, c.Close()) })
		f.reported(external.ErrTimeout)
	})
}

func TestUnknownMessageDropsEverything(t *testing.T) {
	shared := testserver.Memory(t)
	f := newFleet(t, shared)
	c := f.process()
	f.gets(c, "k", "k@1")
	check(t, shared.Publish(t.Context(), f.keys().Channel(), "drop somebody "+f.keys().Key("k")))
	f.gets(c, "a", "a@1")
	if f.reported(nil); c.Len() != 1 {
		t.Errorf("%d copies after a message in the documented form", c.Len())
	}
	check(t, shared.Publish(t.Context(), f.keys().Channel(), "?"))
	if c.Len() != 0 || f.errs.Take() == nil {
		t.Errorf("%d copies are left, or nothing was reported", c.Len())
	}
}

func TestValueFromDuringAnOutageIsNotUndoneAfterIt(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.LocalTTL = time.Second
		f.getsAll(f.process(), "changed@1", "same@1", "set@1")
		c, spy := f.spiedProcess()
		time.Sleep(time.Second)
		spy.Intercept(testserver.Down)
		f.gets(c, "same", "same@1")
		f.change()
		f.getsAll(c, "changed@2", "set@2")
		check(f, f.process().Set(f.Context(), "set", "set@later"))
		spy.Intercept(nil)
		time.Sleep(time.Minute)

		f.getsAll(c, "changed@2", "same@1", "set@later")
		f.gets(f.process(), "changed", "changed@2")
		f.loaded("same", 2) // the store's value is as good as its own
	})
}

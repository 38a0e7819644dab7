package storm_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func hang(ctx context.Context, _ string) (entry, error) {
	<-ctx.Done()
	return entry{}, ctx.Err()
}

func TestFailingOriginIsCalledOnceEachGraceInterval(t *testing.T) {
	for name, fail := range map[string]func() error{
		"an error":  func() error { return errOrigin },
		"a timeout": func() error { return context.DeadlineExceeded },
		"not found": func() error { return storm.ErrNotFound },
		"a panic":   func() error { panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			with(t, options{}, func(t *testing.T, r *rig) {
				var calls kit.Log[time.Time]
				fetch := func(context.Context, string) (entry, error) {
					calls.Add(time.Now())
					time.Sleep(time.Millisecond)
					return entry{}, fail()
				}
				var crowd sync.WaitGroup
				for range 500 {
					crowd.Go(func() {
						began := time.Now()
						_, err := r.GetOrLoad(t.Context(), "k", fetch)
						if err == nil || name != "a panic" && !errors.Is(err, fail()) || time.Since(began) > 10*time.Second {
							t.Errorf("a caller got %v after %v", err, time.Since(began))
						}
					})
				}
				crowd.Wait()
				for range 3 { // one at a time, with nobody left waiting in between
					_, _ = r.GetOrLoad(t.Context(), "k", fetch)
				}
				kit.Advance(time.Second)
				for i, at := range calls.Items()[1:] {
					equal(t, "a call coming too soon", at.Sub(calls.Items()[i]) < time.Second, false)
				}
				r.load("k", after(0, 7, nil)).is(7)
			})
		})
	}
}

func TestAbsentKeyHoldsNobodyUp(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		began := time.Now()
		for range 3 {
			_, err := r.GetOrLoad(t.Context(), "k", after(0, 0, storm.ErrNotFound))
			kit.Is(t, err, storm.ErrNotFound)
		}
		equal(t, "the wait", time.Since(began), 0)
		r.Delete("k")
		r.load("k", after(0, 7, nil)).is(7)
	})
}

func TestGetOrLoadWaitsOneInFlightTTLInAll(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("holder").is(turn)
		time.Sleep(time.Second)
		c := r.load("k", hang)
		time.Sleep(10*time.Second - 1)
		c.is(blocked)
		time.Sleep(time.Nanosecond)
		c.is(timedOut)
	})
}

func TestFetchThatNeedsAnotherKeyNeedsNoSecondSlot(t *testing.T) {
	for _, outsider := range []bool{false, true} {
		with(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
			outer := r.load("outer", func(ctx context.Context, _ string) (entry, error) {
				time.Sleep(moment)
				return r.GetOrLoad(ctx, "inner", after(0, 7, nil))
			})
			if outsider { // is ahead in the inner key's line, and waits for the only slot
				r.load("inner", after(0, 7, nil)).is(blocked)
			}
			time.Sleep(moment)
			outer.is(7)
		})
	}
}

func TestKeyKeepsItsPlaceForASlotWhenAWaiterLeaves(t *testing.T) {
	with(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("holder").is(turn)
		hasty, other, patient := r.get("k"), r.get("other"), r.get("k")
		hasty.leave()
		hasty.is(left)
		r.GiveUp("holder")
		patient.is(turn)
		other.is(blocked)
	})
}

func TestRenewalFindsNothingAfterAUsageUpdate(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		r.put("k", 7, 10*time.Second)
		r.load("k", after(moment, 0, storm.ErrNotFound)).is(7)
		r.UpdateUsage("k", 1)
		kit.Advance(moment)
		equal(t, "Len", r.Len(), 0)
	})
}

func TestSlowOnErrorHoldsNoCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := storm.New(options{OnError: func(error) { <-t.Context().Done() }})
		kit.Is(t, err, nil)
		defer c.Close()
		began := time.Now()
		c.Put("k", entry{})
		equal(t, "being held up", time.Since(began) > moment, false)
	})
}

func TestDroppedCacheIsCollected(t *testing.T) {
	var kept context.Context // as a value might keep it
	kit.Collected(t, func() *storm.Cache[string, int] {
		c, err := storm.New(options{})
		kit.Is(t, err, nil)
		_, err = c.GetOrLoad(t.Context(), "loaded", func(ctx context.Context, key string) (entry, error) {
			kept = ctx
			return after(0, 7, nil)(ctx, key)
		})
		kit.Is(t, err, nil)
		_, err = c.Get(t.Context(), "never put")
		kit.Is(t, err, storm.ErrNoSuchEntry)
		return c
	})
	runtime.KeepAlive(kept)
}

func TestCrowdLeavesNoMemoryBehind(t *testing.T) {
	with(t, options{FanOut: 5000}, func(t *testing.T, r *rig) {
		before := kit.Heap()
		for i := range 5000 {
			_, err := r.Get(t.Context(), strconv.Itoa(i))
			kit.Is(t, err, storm.ErrNoSuchEntry)
		}
		during := kit.Heap() - before
		for i := range 5000 {
			r.GiveUp(strconv.Itoa(i))
			synctest.Wait()
		}
		kit.Advance(time.Minute)
		left := kit.Heap() - before
		equal(t, fmt.Sprintf("%d bytes of %d staying", left, during), left > during/50, false)
	})
}

func TestCostOfACrowdKeepsInStepWithIt(t *testing.T) {
	bytesForEach := func(keys int) (bytes uint64) {
		with(t, options{}, func(t *testing.T, r *rig) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			var crowd sync.WaitGroup
			for i := range keys {
				crowd.Go(func() {
					_, err := r.GetOrLoad(t.Context(), strconv.Itoa(i), func(context.Context, string) (entry, error) {
						time.Sleep(time.Millisecond)
						return entry{ExpiresAt: time.Now().Add(time.Hour)}, nil
					})
					if err != nil {
						t.Error(err)
					}
				})
			}
			crowd.Wait()
			runtime.ReadMemStats(&after)
			bytes = (after.TotalAlloc - before.TotalAlloc) / uint64(keys)
		})
		return bytes
	}
	if few, many := bytesForEach(200), bytesForEach(2000); many > 2*few {
		t.Errorf("a caller costs %d bytes among 200, and %d among 2,000", few, many)
	}
}

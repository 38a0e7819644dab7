package storm_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

type fetchFunc = func(context.Context, string) (entry, error)

func (r *rig) load(key string, fetch fetchFunc) *call {
	return r.call(func(ctx context.Context) (entry, error) { return r.GetOrLoad(ctx, key, fetch) })
}

// after returns a fetch that takes d, whatever its context says.
func after(d time.Duration, value int, err error) fetchFunc {
	return func(context.Context, string) (entry, error) {
		time.Sleep(d)
		return entry{Value: value, ExpiresAt: time.Now().Add(time.Hour)}, err
	}
}

const moment = 100 * time.Millisecond

func TestGetOrLoadFetchesOnceAndOutlivesItsCaller(t *testing.T) {
	type name struct{}
	var traced atomic.Int32
	trace := func(ctx context.Context) (context.Context, func(error)) { return ctx, func(error) { traced.Add(1) } }
	onEachBackend(t, options{TraceLoad: trace}, func(t *testing.T, r *rig) {
		first := r.call(func(ctx context.Context) (entry, error) {
			return r.GetOrLoad(context.WithValue(ctx, name{}, 7), "k", func(ctx context.Context, key string) (entry, error) {
				e, _ := after(moment, ctx.Value(name{}).(int), nil)(ctx, key)
				return e, ctx.Err()
			})
		})
		second, plain := r.load("k", after(0, 8, nil)), r.get("k")
		first.leave()
		first.is(left)
		time.Sleep(moment)
		second.is(7)
		plain.is(7)
		r.load("k", after(0, 9, nil)).is(7)
		equal(t, "fetches traced", traced.Swap(0), 1)
	})
}

func TestFailedFetchFreesItsSlotAtOnceAndItsKeyAtTheGraceInterval(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(t *testing.T, r *rig) {
		first := r.load("k", after(moment, 0, errOrigin))
		sameKey, otherKey := r.load("k", after(0, 7, nil)), r.load("other", after(0, 8, nil))
		time.Sleep(moment)
		first.is(failed)
		otherKey.is(8)
		time.Sleep(time.Second - moment - 1)
		sameKey.is(blocked)
		time.Sleep(time.Nanosecond)
		sameKey.is(7)
		equal(t, "errors reported", len(r.errors()), 0)
	})
}

func TestFailureThatNoCallerSeesIsReported(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		r.load("k", after(moment, 0, errOrigin)).leave()
		time.Sleep(moment)
		r.put("renewable", 7, 5*time.Second)
		r.get("renewable").is(turn)
		time.Sleep(10 * time.Second)
		if errs := r.errors(); len(errs) != 2 || !errors.Is(errs[0], errOrigin) || !errors.Is(errs[1], context.DeadlineExceeded) {
			t.Errorf("OnError heard %v, want the failed fetch and the renewal that never came", errs)
		}
	})
}

func TestFailedRenewalKeepsTheEntryAndRestsForTheGraceInterval(t *testing.T) {
	onEachBackend(t, options{}, func(t *testing.T, r *rig) {
		r.put("k", 7, 10*time.Second)
		for range 30 {
			r.load("k", after(0, 0, errOrigin)).is(7)
			time.Sleep(moment)
		}
		equal(t, "failures reported", len(r.errors()), 3)
		r.load("k", after(0, 8, nil)).is(7)
		r.get("k").is(8)
	})
}

func TestRenewalThatFindsNothingRemovesTheEntry(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		r.put("k", 7, 10*time.Second)
		r.load("k", after(0, 0, storm.ErrNotFound)).is(7)
		equal(t, "Len", r.Len(), 0)
	})
}

func TestFetchSlowerThanTheGraceIntervalStillWins(t *testing.T) {
	for name, second := range map[string]fetchFunc{
		"the next fails": after(0, 0, errOrigin),
		"the next hangs": func(ctx context.Context, _ string) (entry, error) { <-ctx.Done(); return entry{}, ctx.Err() },
	} {
		t.Run(name, func(t *testing.T) {
			onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
				slow, next := r.load("k", after(2*time.Second, 7, nil)), r.load("k", second)
				time.Sleep(2 * time.Second)
				slow.is(7)
				next.is(map[bool]int{true: failed, false: 7}[name == "the next fails"])
				r.get("k").is(7)
			})
		})
	}
}

func TestFetchNeverUndoesALaterPutOrDelete(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		var version atomic.Int32
		fetch := func(ctx context.Context, key string) (entry, error) {
			return after(2*time.Second, int(version.Add(1)), nil)(ctx, key)
		}
		overtaken := r.load("put", fetch)
		deleted := r.load("deleted", fetch)
		time.Sleep(time.Second)
		r.get("put").is(turn) // so the fetches no longer hold the marks
		r.get("deleted").is(turn)
		r.put("put", 70, time.Hour)
		r.Delete("deleted")
		overtaken.is(70)
		time.Sleep(time.Second)
		deleted.is(blocked)
		r.get("put").is(70)
		time.Sleep(time.Second)
		deleted.is(3)
	})
}

func TestHungFetchEndsAtInFlightTTLOrClose(t *testing.T) {
	with(t, options{}, func(_ *testing.T, r *rig) {
		c := r.load("k", hang)
		time.Sleep(10*time.Second - 1)
		c.is(blocked)
		time.Sleep(time.Nanosecond)
		c.is(timedOut)
		c = r.load("k", hang)
		_ = r.Close()
		c.is(closed)
	})
}

func TestBrokenFetchesAreErrors(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		_, err := r.GetOrLoad(t.Context(), "k", func(context.Context, string) (entry, error) { panic("broken") })
		if !errors.As(err, new(*future.PanicError)) {
			t.Errorf("a panic gave %v", err)
		}
		_, err = r.GetOrLoad(t.Context(), "k", func(context.Context, string) (entry, error) { return entry{Value: 7}, nil })
		if err == nil || !strings.Contains(err.Error(), "ExpiresAt") {
			t.Errorf("an entry with no expiry gave %v", err)
		}
		var again fetchFunc
		again = func(ctx context.Context, key string) (entry, error) { return r.GetOrLoad(ctx, key, again) }
		if _, err = r.GetOrLoad(t.Context(), "k", again); !errors.Is(err, storm.ErrCycle) {
			t.Errorf("a fetch that needs its own key gave %v", err)
		}
		r.get("k").is(turn)
	})
}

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
					kit.AtLeast(t, "the time between calls", at.Sub(calls.Items()[i]), time.Second)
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
		kit.AtMost(t, "the wait", time.Since(began), moment)
	})
}

package cortado_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestConcurrentCallersShareOneLoad(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		var callers []*future.Future[int]
		for range 50 {
			callers = append(callers, r.get("k"), r.GetAsync(t.Context(), "k"))
		}
		r.origin.Last().Return(7)
		for _, f := range append(callers, r.get("k"), r.GetAsync(t.Context(), "k")) {
			kit.Gives(t, f, 7)
		}
		r.loads(1)
	})
}

func TestOneLoadAtTheMomentItFinishes(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		const keys = 3000
		var loads atomic.Int64
		c := build(t, b, func(_ context.Context, key int) (int, error) {
			loads.Add(1)
			return key, nil
		}, cortado.Options[int, int]{})
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				for key := range keys {
					if got, err := c.Get(t.Context(), key); got != key || err != nil {
						t.Errorf("Get(%d) = %d, %v", key, got, err)
					}
				}
			})
		}
		wg.Wait()
		kit.Equal(t, "loads", loads.Load(), keys)
	})
}

func TestEvictionPressureDoesNotSplitALoad(t *testing.T) {
	each(t, options{Capacity: 2}, func(t *testing.T, r *rig) {
		first := r.get("k")
		for i := range 500 {
			r.Set(string(rune('a'+i))+"!", i)
		}
		second := r.get("k")
		r.origin.Last().Return(7)
		kit.Gives(t, first, 7)
		kit.Gives(t, second, 7)
		r.loads(1)
	})
}

func TestLoadOutlivesTheCallerThatStartedIt(t *testing.T) {
	type name struct{}
	each(t, options{}, func(t *testing.T, r *rig) {
		ctx, leave := context.WithCancelCause(context.WithValue(t.Context(), name{}, "first"))
		starter := r.getWith(ctx, "k")
		leave(errors.New("the caller's own reason"))
		kit.Fails(t, starter, context.Canceled)

		call := r.origin.Last()
		kit.Is(t, call.Ctx.Err(), nil)
		kit.Is(t, context.Cause(call.Ctx), nil)
		kit.Equal(t, "context value", call.Ctx.Value(name{}), "first")
		call.Return(7)
		r.has("k", 7)
		kit.Is(t, context.Cause(call.Ctx), context.Canceled)
	})
}

func TestEachWaiterObeysItsOwnContext(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		hurried, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		blocking, async, patient := r.getWith(hurried, "k"), r.GetAsync(hurried, "k"), r.get("k")
		interrupted := r.GetAsync(t.Context(), "k")
		interrupted.Interrupt(kit.ErrDown)
		kit.Advance(time.Second)
		kit.Fails(t, blocking, context.DeadlineExceeded)
		kit.Fails(t, async, context.DeadlineExceeded)
		kit.Fails(t, interrupted, kit.ErrDown)
		r.origin.Last().Return(7)
		kit.Gives(t, patient, 7)
		r.loads(1)
	})
}

func TestContextThatIsOverStartsNoLoad(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		over, cancel := context.WithCancel(t.Context())
		cancel()
		kit.Fails(t, r.getWith(over, "k"), context.Canceled)
		kit.Fails(t, r.GetAsync(over, "k"), context.Canceled)
		_, err := r.GetAll(over, []string{"k"})
		kit.Is(t, err, context.Canceled)
		_, err = r.Refresh(over, "k")
		kit.Is(t, err, context.Canceled)
		r.loads(0)
	})
}

func TestWaitersThatLeaveLeaveNothingBehind(t *testing.T) {
	slow.WithoutRace(t)
	each(t, options{TTL: time.Second, StaleIfError: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("stale", 1)
		kit.Advance(time.Second)
		r.get("cold")
		r.get("stale")
		heap, goroutines := kit.Heap(), runtime.NumGoroutine()
		for i := range 200_000 {
			switch {
			case i%100 == 0:
				r.GetAsync(t.Context(), "stale").Interrupt(nil)
				synctest.Wait()
			case i%100 < 5:
				r.GetAsync(t.Context(), "cold").Interrupt(nil)
			default:
				if _, err := r.Get(leaving{t.Context()}, "cold"); err == nil {
					t.Fatal("a waiter got a value from a hung load")
				}
			}
		}
		synctest.Wait()
		if grown := kit.Heap() - heap; grown > 128<<10 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		if now := runtime.NumGoroutine(); now > goroutines {
			t.Errorf("goroutines went from %d to %d", goroutines, now)
		}
		r.loads(2)
	})
}

// leaving is a context that has ended, at no cost.
type leaving struct{ context.Context }

func (leaving) Done() <-chan struct{} { return ended }
func (leaving) Err() error            { return context.Canceled }

var ended = future.Resolved(0).Done()

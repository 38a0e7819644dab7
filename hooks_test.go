package cortado_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// A conn is a value that OnRemove closes.
type conn struct{ closes int }

// connCache has a Reload that keeps the old value, after a second.
func connCache(t *testing.T, b kit.Backend) *cortado.Cache[int, *conn] {
	return build(t, b, func(context.Context, int) (*conn, error) { return new(conn), nil }, cortado.Options[int, *conn]{
		TTL: time.Minute, RefreshAfter: time.Second,
		Reload:   func(ctx context.Context, _ int, old *conn) (*conn, error) { return old, pause(ctx, time.Second) },
		OnRemove: func(_ int, c *conn, _ cortado.Cause) { c.closes++ },
	})
}

func TestSameValueStoredAgainIsNoRemoval(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := connCache(t, b)
		first, _ := c.Get(t.Context(), 0)
		again, _ := c.Refresh(t.Context(), 0)
		c.Set(0, first)
		kit.Equal(t, "value", again, first)
		kit.Equal(t, "closes", first.closes, 0)
		c.Set(0, new(conn)) // equal, but not the same
		kit.Equal(t, "closes", first.closes, 1)
	})
}

func TestValueThatLeftDuringItsReloadDoesNotComeBack(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := connCache(t, b)
		first, _ := c.Get(t.Context(), 0)
		kit.Advance(time.Minute - time.Millisecond)
		kit.Gives(t, c.GetAsync(t.Context(), 0), first)
		kit.Advance(time.Millisecond)
		second, _ := c.Get(t.Context(), 0)
		kit.Equal(t, "closes of the expired value", first.closes, 1)
		kit.Equal(t, "closes of the value served", second.closes, 0)
	})
}

func TestInvalidateFuncRemovesAValueThatIsReloadedMeanwhile(t *testing.T) {
	for _, reloadEnds := range []time.Duration{0, time.Second} { // after the scan, or during it
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := connCache(t, b)
			for key := range 200 {
				c.Set(key, new(conn))
			}
			kit.Advance(time.Second)
			first := true
			c.InvalidateFunc(func(int, *conn) bool {
				if first {
					first = false
					_, _ = c.GetAll(t.Context(), upTo(200))
					kit.Advance(reloadEnds)
				}
				return true
			})
			kit.Advance(time.Second)
			kit.Equal(t, "Len", c.Len(), 0)
		})
	}
}

func TestSlowOnErrorDoesNotHoldACaller(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var heard kit.Log[error]
		c := build(t, b, nil, intOptions{
			TTL: time.Minute, StaleIfError: time.Hour, LoadTimeout: time.Second,
			LoadAll: func(context.Context, []int) (map[int]int, error) { return nil, kit.ErrDown },
			OnError: func(err error) { time.Sleep(20 * time.Millisecond); heard.Add(err) },
		})
		for key := range 500 {
			c.Set(key, key)
		}
		kit.Advance(time.Minute)
		began := time.Now()
		values, err := c.GetAll(t.Context(), upTo(500))
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 500)
		kit.Equal(t, "time", time.Since(began), 10*time.Millisecond)
		kit.Advance(10 * time.Second)
		kit.Equal(t, "errors heard", len(heard.Items()), 500)
	})
}

func TestSlowOnRemoveHoldsACallerOnlyUntilItsTimeIsUp(t *testing.T) {
	for _, limit := range []string{"LoadTimeout", "Close", "context", "StaleIfSlow"} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			opts := intOptions{TTL: time.Minute, StaleIfError: time.Hour, OnRemove: func(_, old int, _ cortado.Cause) {
				if old == -1 {
					time.Sleep(time.Hour)
				}
			}}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			switch limit {
			case "LoadTimeout":
				opts.LoadTimeout = time.Second
			case "StaleIfSlow":
				opts.StaleIfSlow = time.Second
			}
			c := build(t, b, identity[int], opts)
			c.Set(7, -1)
			kit.Advance(time.Minute)
			got := spawn(ctx, func(ctx context.Context) (int, error) { return c.Get(ctx, 7) })
			kit.Waits(t, got)
			switch kit.Advance(time.Second); limit {
			case "Close":
				_ = c.Close()
			case "context":
				cancel()
			}
			kit.Gives(t, got, 7)
			kit.Advance(time.Hour)
		})
	}
}

func TestPanicBehindARefreshIsReported(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var errs kit.Log[error]
		calls := 0
		c := build(t, b, func(context.Context, int) (int, error) {
			if calls++; calls == 1 {
				time.Sleep(time.Second)
				panic(kit.ErrDown)
			}
			return 7, nil
		}, intOptions{OnError: errs.Add})
		c.GetAsync(t.Context(), 0).Interrupt(nil)
		got, err := c.Refresh(t.Context(), 0)
		kit.Is(t, err, nil)
		kit.Equal(t, "value", got, 7)
		kit.Equal(t, "errors", len(errs.Items()), 1)
		kit.As(t, errs.Items()[0], new(*future.PanicError))
	})
}

func TestFailureIsNotReportedWhileAnAsyncCallerWaits(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		waiting := r.GetAsync(t.Context(), "k")
		r.GetAsync(t.Context(), "k").Interrupt(nil)
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, waiting, kit.ErrDown)
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
	})
}

func TestOnRemoveMayGetAnotherKeyOfTheBatch(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		var seen kit.Log[string]
		c = build(t, b, nil, options{
			TTL: time.Second, StaleIfError: time.Hour,
			LoadAll: func(context.Context, []string) (map[string]int, error) { return map[string]int{"a": 2, "b": 2}, nil },
			OnRemove: func(_ string, _ int, cause cortado.Cause) {
				if cause == cortado.Expired {
					seen.Add(fmt.Sprint(c.GetAll(t.Context(), []string{"a", "b"})))
				}
			},
		})
		c.Set("a", 1)
		c.Set("b", 1)
		kit.Advance(time.Second)
		kit.Gives(t, (&rig{Cache: c, t: t}).getAll("a", "b"), "map[a:2 b:2]")
		kit.Equal(t, "seen", fmt.Sprint(seen.Items()), "[map[a:2 b:2] <nil> map[a:2 b:2] <nil>]")
	})
}

func TestOnRemoveMayGetAKeyWhoseLoaderIsWaiting(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		var seen future.Promise[int]
		c = build(t, b, func(ctx context.Context, key string) (int, error) {
			if key == "outer" {
				return c.Get(ctx, "inner")
			}
			return 2, nil
		}, options{TTL: time.Second, StaleIfError: time.Hour, OnRemove: func(string, int, cortado.Cause) {
			seen.Settle(c.Get(t.Context(), "outer"))
		}})
		c.Set("inner", 1)
		kit.Advance(time.Second)
		kit.Gives(t, c.GetAsync(t.Context(), "outer"), 2)
		kit.Gives(t, seen.Future(), 2)
	})
}

func TestOnRemoveGivesEachCause(t *testing.T) {
	opts := options{TTL: time.Minute, Capacity: 10, Weigh: func(_ string, v int) int64 { return int64(v) }}
	each(t, opts, func(t *testing.T, r *rig) {
		r.Set("a", 1)
		r.Set("a", 2)
		r.Invalidate("a")
		r.Invalidate("a")
		r.Set("b", 3)
		kit.Advance(time.Minute)
		r.Set("c", 11)
		r.Set("d", 4)
		r.InvalidateAll()
		r.Set("e", 5)
		kit.Is(t, r.Close(), nil)
		r.removals("a=1 replaced", "a=2 invalidated", "b=3 expired", "c=11 evicted", "d=4 invalidated", "e=5 closed")
	})
}

func TestOnRemoveIsCalledOnceForEachValue(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		const writers, writes = 4, 2000
		var removed [writers * writes]atomic.Int32
		c := build(t, b, identity[int], intOptions{
			Capacity: 20,
			OnRemove: func(_, value int, _ cortado.Cause) { removed[value].Add(1) },
		})
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				for i := range writes {
					c.Set(i%50, w*writes+i)
					if i%7 == 0 {
						c.Invalidate(i % 30)
					}
				}
			})
		}
		wg.Wait()
		c.InvalidateAll()
		for value := range removed {
			kit.Equal(t, "removals of "+strconv.Itoa(value), removed[value].Load(), 1)
		}
	})
}

func TestOnRemoveMayCallTheCache(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *intCache
		var seen kit.Log[int]
		c = build(t, b, identity[int], intOptions{TTL: time.Minute, OnRemove: func(key, _ int, _ cortado.Cause) {
			if key < 100 {
				value, _ := c.Get(context.Background(), key+100)
				c.Invalidate(key + 100)
				seen.Add(value + c.Len())
			}
		}})
		c.Set(1, 0)
		c.Invalidate(1)
		c.Set(2, 0)
		kit.Advance(time.Minute)
		kit.Equal(t, "seen", fmt.Sprint(seen.Items()), "[101 102]")
	})
}

func TestPanicInOnRemoveIsReported(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var errs kit.Log[error]
		c := build(t, b, identity[int], intOptions{
			TTL:      time.Minute,
			OnRemove: func(int, int, cortado.Cause) { panic(kit.ErrDown) },
			OnError:  errs.Add,
		})
		c.Set(1, 1)
		c.Set(2, 2)
		kit.Advance(time.Minute)
		kit.Equal(t, "errors", len(errs.Items()), 2)
		kit.Is(t, errs.Items()[1], kit.ErrDown)
	})
}

package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func (r *rig) getOrLoad(key string, own *kit.Origin[string, int]) *future.Future[int] {
	return spawn(r.t.Context(), func(ctx context.Context) (int, error) { return r.GetOrLoad(ctx, key, own.Load) })
}

func (r *rig) getFresh(key string, maxAge time.Duration) *future.Future[int] {
	return spawn(r.t.Context(), func(ctx context.Context) (int, error) { return r.GetFresh(ctx, key, maxAge) })
}

func TestGetOrLoadHasEveryOption(t *testing.T) {
	var traced kit.Log[error]
	opts := options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour, MaxLoads: 1, MaxQueued: -1}
	opts.TraceLoad = func(ctx context.Context) (context.Context, func(error)) { return ctx, traced.Add }
	each(t, opts, func(t *testing.T, r *rig) {
		own, spans := new(kit.Origin[string, int]), len(traced.Items())
		first, shared, plain := r.getOrLoad("k", own), r.getOrLoad("k", own), r.get("k")
		kit.Fails(t, r.getOrLoad("other", own), cortado.ErrOverloaded)
		own.Last().Return(1)
		for _, f := range []*future.Future[int]{first, shared, plain} {
			kit.Gives(t, f, 1)
		}
		kit.Advance(time.Second)
		kit.Gives(t, r.getOrLoad("k", own), 1)
		own.Last().Return(2)
		kit.Advance(time.Minute)
		stale := r.getOrLoad("k", own)
		own.Last().Fail(kit.ErrDown)
		kit.Gives(t, stale, 2)
		kit.Equal(t, "calls of the caller's loader", own.Count(), 3)
		kit.Equal(t, "spans", len(traced.Items())-spans, 4)
		r.loads(0)
	})
}

func TestGetOrLoadHitAllocatesNothing(t *testing.T) {
	for _, opts := range []options{{}, {RefreshAfter: 1}} {
		synctest.Test(t, func(t *testing.T) {
			r, ctx := newRig(t, "adaptive", opts), t.Context()
			load := r.origin.Load
			r.Set("k", 1)
			kit.Advance(time.Second)
			r.getOrLoad("k", &r.origin)
			kit.Equal(t, "allocations", testing.AllocsPerRun(100, func() { _, _ = r.GetOrLoad(ctx, "k", load) }), 0)
		})
	}
}

func TestMissWithNoLoaderChangesNothing(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		r := &rig{t: t, Cache: build(t, b, nil, options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour, NotFoundTTL: time.Hour})}
		r.Set("k", 1)
		kit.Advance(time.Second)
		kit.Gives(t, r.get("k"), 1)
		kit.Gives(t, r.getAll("k", "absent"), "map[k:1]")
		_, err := r.Refresh(t.Context(), "k")
		kit.Is(t, err, cortado.ErrNotFound)
		r.has("k", 1)
		kit.Advance(time.Minute)
		for _, key := range []string{"k", "absent"} {
			kit.Fails(t, r.get(key), cortado.ErrNotFound)
			kit.Fails(t, r.GetAsync(t.Context(), key), cortado.ErrNotFound)
			kit.Fails(t, r.getFresh(key, 0), cortado.ErrNotFound)
		}
		loading, stale := r.getOrLoad("absent", &r.origin), r.getOrLoad("k", &r.origin)
		joined := r.get("absent")
		r.origin.Calls()[0].Return(2)
		r.origin.Calls()[1].Fail(kit.ErrDown)
		kit.Gives(t, loading, 2)
		kit.Gives(t, joined, 2)
		kit.Gives(t, stale, 1)
	})
}

func TestGetFreshNeverGivesAnOlderValue(t *testing.T) {
	aged(t, stale, 10*time.Second, func(t *testing.T, r *rig) {
		kit.Gives(t, r.getFresh("k", 10*time.Second), 1)
		r.loads(0)
		failed := r.getFresh("k", 9*time.Second)
		kit.Gives(t, r.get("k"), 1)
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, failed, kit.ErrDown)
		r.has("k", 1)

		kit.Advance(time.Minute)
		first, second := r.getFresh("k", time.Hour), r.getFresh("k", -1)
		r.origin.Last().Return(2)
		kit.Gives(t, first, 2)
		kit.Gives(t, second, 2)
		r.loads(2)
	})
}

func TestPeekIsNoUse(t *testing.T) {
	each(t, options{IdleTTL: time.Minute, StaleIfError: time.Hour, RecordStats: true}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(20 * time.Second)
		got, _ := r.Peek("k")
		kit.Equal(t, "answer", got, answer{Value: 1, Source: cortado.Hit, Age: 20 * time.Second, ExpiresIn: 40 * time.Second})
		kit.Advance(40 * time.Second)
		_, ok := r.Peek("k")
		kit.Equal(t, "found once expired", ok, false)
		kit.Equal(t, "stats", r.Stats(), cortado.Stats{Entries: 1, Weight: 1})
	})
}

func TestSetForAndExpireInGiveExactLifetimes(t *testing.T) {
	each(t, options{TTL: time.Minute, TTLJitter: 0.5}, func(t *testing.T, r *rig) {
		left := func(key string) time.Duration { a, _ := r.Peek(key); return a.ExpiresIn }
		r.SetFor("long", 1, time.Hour)
		r.SetFor("endless", 2, cortado.Forever)
		r.Set("moved", 3)
		r.Set("gone", 4)
		r.SetFor("gone", 5, 0)
		kit.Equal(t, "had a value", fmt.Sprint(r.ExpireIn("moved", 2*time.Hour), r.ExpireIn("gone", time.Hour)), "true false")
		kit.Equal(t, "lifetimes", [3]time.Duration{left("long"), left("endless"), left("moved")}, [3]time.Duration{time.Hour, cortado.Forever, 2 * time.Hour})
		r.ExpireIn("endless", time.Second)
		kit.Advance(2 * time.Hour)
		r.removals("gone=4 replaced", "endless=2 expired", "long=1 expired", "moved=3 expired")
	})
}

func TestExpireInZeroKeepsTheValueForStaleIfError(t *testing.T) {
	each(t, options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(time.Second)
		r.get("k")
		kit.Equal(t, "had a value", r.ExpireIn("k", 0), true)
		r.origin.Last().Return(2) // the refresh began too early
		r.lacks("k")
		f := r.get("k")
		r.origin.Last().Fail(kit.ErrDown)
		kit.Gives(t, f, 1)
	})
}

func TestErrorTTLSparesTheOrigin(t *testing.T) {
	each(t, options{ErrorTTL: time.Second}, func(t *testing.T, r *rig) {
		for i, end := range []func(){func() { kit.Advance(time.Second) }, func() { r.Invalidate("k") }, r.InvalidateAll} {
			r.get("k")
			r.origin.Last().Fail(kit.ErrDown)
			kit.Fails(t, r.get("k"), kit.ErrDown)
			kit.Fails(t, r.getAll("k"), kit.ErrDown)
			r.lacks("k")
			r.loads(i + 1)
			end()
		}
		for i, err := range []error{context.Canceled, context.DeadlineExceeded, cortado.ErrOverloaded, cortado.ErrNotFound, kit.ErrDown} {
			r.get("k")
			r.loads(4 + i)
			r.origin.Last().Fail(fmt.Errorf("wrapped: %w", err))
		}
		r.Set("k", 1)
		r.has("k", 1)
		r.removals()
	})
}

func TestErrorTTLDisplacesNoValue(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var loads kit.Log[int]
		c := build(t, b, func(_ context.Context, key int) (int, error) { loads.Add(key); return 0, kit.ErrDown },
			intOptions{Capacity: 10, ErrorTTL: time.Hour, TTL: time.Minute, StaleIfError: time.Hour, Inline: true})
		for key := range 10 {
			c.Set(key, key)
		}
		kit.Advance(time.Minute)
		for key := range 3000 {
			for range 2 {
				if got, err := c.Get(t.Context(), key); key < 10 && (got != key || err != nil) {
					t.Fatalf("the stale value of %d is %d, %v", key, got, err)
				}
			}
		}
		kit.Equal(t, "Len", c.Len(), 10)
		kit.Equal(t, "loads, with 1,024 errors remembered", len(loads.Items()), 10+1024+2*(2990-1024))
	})
}

func tenant(key string) string { return key[:1] }

func TestBatchByKeepsTenantsApart(t *testing.T) {
	type tenantKey struct{}
	eachBulk(t, options{BatchWindow: time.Second, BatchBy: tenant}, func(t *testing.T, r *rig, all *bulkOrigin) {
		for _, key := range []string{"a1", "b1", "a2"} {
			r.getWith(context.WithValue(t.Context(), tenantKey{}, tenant(key)), key)
		}
		kit.Advance(time.Second)
		for _, call := range all.Calls() {
			kit.Equal(t, "tenant of the context", call.Ctx.Value(tenantKey{}), any(tenant(call.Key[0])))
		}
		r.getAll("c1", "d1", "c2", "")
		batches(t, all, "[[a1 a2] [b1] [c1 c2] [d1]]")
		_, err := r.Get(t.Context(), "")
		kit.Equal(t, "a panic in BatchBy is an error", errors.As(err, new(*future.PanicError)), true)
		kit.Equal(t, "loads in flight", r.Stats().InFlight, 6)
	})
}

func TestGetAllOfManyGroupsKeepsToTheLimit(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, nil, intOptions{MaxLoads: 2, MaxQueued: 4, BatchBy: strconv.Itoa, LoadAll: func(ctx context.Context, keys []int) (map[int]int, error) {
			return map[int]int{keys[0]: 1}, pause(ctx, time.Second)
		}})
		values, err := c.GetAll(t.Context(), upTo(100))
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 100)
	})
}

func TestResizeWhileRunning(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{Capacity: 10, RecordStats: true, Inline: true})
		next := 0
		for _, capacity := range []int64{5000, 1500, cortado.Unbounded, 7, 3000} {
			held := c.Len()
			inParallel(2, func(g int) {
				if g == 0 {
					kit.Is(t, c.Resize(capacity), nil)
					kit.Equal(t, "within the capacity", int64(c.Len()) <= capacity, true)
					return
				}
				for i := range 200 {
					c.Set(-1-i, i)
				}
			})
			kit.Equal(t, "kept what fits", int64(c.Len()) >= min(int64(held), capacity), true)
			for range 5200 {
				c.Set(next, 0)
				next++
			}
			if n := int64(c.Len()); n != capacity && (capacity != cortado.Unbounded || n < 6700) {
				t.Errorf("capacity %d holds %d entries", capacity, n)
			}
		}
		stats := c.Stats()
		kit.Equal(t, "weight evicted", stats.EvictedWeight, stats.Evicted)
		kit.Equal(t, "Capacity", c.Capacity(), 3000)
	})
}

func TestResizeEvictsByWeightAndSaysWhyItCannot(t *testing.T) {
	each(t, options{Capacity: 100, Weigh: func(_ string, v int) int64 { return int64(v) }, RecordStats: true}, func(t *testing.T, r *rig) {
		r.Set("heavy", 60)
		kit.Is(t, r.Resize(50), nil)
		r.removals("heavy=60 evicted")
		kit.Equal(t, "weight evicted", r.Stats().EvictedWeight, 60)
		kit.Equal(t, "names the capacity", strings.HasPrefix(r.Resize(0).Error(), "cortado: the capacity"), true)
		_ = r.Close()
		kit.Is(t, r.Resize(10), cortado.ErrClosed)
	})
	fixed, err := cortado.New(nil, intOptions{Backend: func(opts backends.Options[int, int]) (backends.Backend[int, int], error) {
		b, err := lru.New(opts)
		return struct{ backends.Backend[int, int] }{b}, err
	}})
	kit.Is(t, err, nil)
	defer fixed.Close()
	kit.Is(t, fixed.Resize(10), errors.ErrUnsupported)
}

func TestSetFutureIsALoadInFlight(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		var value, failure, never future.Promise[int]
		r.Set("k", 1)
		earlier := r.get("failing")
		r.SetFuture("k", value.Future())
		r.SetFuture("failing", failure.Future())
		r.SetFuture("never", never.Future())
		r.SetFuture("ready", future.Resolved(4))
		r.lacks("k")
		r.has("ready", 4)
		waiter, failed, timedOut := r.get("k"), r.get("failing"), r.get("never")
		r.origin.Last().Return(3)
		value.Resolve(2)
		failure.Reject(kit.ErrDown)
		kit.Advance(time.Minute)
		kit.Gives(t, earlier, 3)
		kit.Gives(t, waiter, 2)
		kit.Fails(t, failed, kit.ErrDown)
		kit.Fails(t, timedOut, context.DeadlineExceeded)
		kit.Waits(t, never.Future())
		r.has("k", 2)
		r.lacks("failing")
		r.removals("k=1 replaced")
	})
}

func TestFunctionThatReturnsAFutureCanBeMemoized(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var promises [2]future.Promise[int]
		var calls kit.Log[int]
		c := build(t, b, memoize.FromFuture(func(_ context.Context, key int) *future.Future[int] {
			calls.Add(key)
			return promises[key].Future()
		}), intOptions{})
		first, second, hung := c.GetAsync(t.Context(), 0), c.GetAsync(t.Context(), 0), c.GetAsync(t.Context(), 1)
		promises[0].Resolve(7)
		kit.Advance(time.Minute)
		kit.Gives(t, first, 7)
		kit.Gives(t, second, 7)
		kit.Fails(t, hung, context.DeadlineExceeded)
		kit.Fails(t, promises[1].Future(), context.DeadlineExceeded)
		kit.Equal(t, "calls", len(calls.Items()), 2)
	})
}

package cortado_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// A keeper is a large value that keeps its loader's context.
type keeper struct {
	ctx  context.Context
	data []byte
}

func keep(ctx context.Context, _ int) (*keeper, error) { return &keeper{ctx, make([]byte, 1<<20)}, nil }

type keeperOptions = cortado.Options[int, *keeper]

func TestValueThatKeepsItsContextKeepsNoOtherValue(t *testing.T) {
	slow.Test(t)
	for name, opts := range map[string]keeperOptions{
		"plain":   {},
		"limited": {MaxLoads: 1},
		"Reload":  {Reload: func(ctx context.Context, key int, _ *keeper) (*keeper, error) { return keep(ctx, key) }},
		"batched": {BatchWindow: 1, MaxLoads: 1, LoadAll: func(ctx context.Context, keys []int) (map[int]*keeper, error) {
			value, err := keep(ctx, 0)
			return map[int]*keeper{keys[0]: value}, err
		}},
	} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := build(t, b, keep, opts)
			before := kit.Heap()
			for range 20 {
				_, err := c.Refresh(t.Context(), 0)
				kit.Is(t, err, nil)
			}
			synctest.Wait()
			if grown := kit.Heap() - before; grown > 3<<19 {
				t.Errorf("%s: one value of 1 MiB keeps %d bytes", name, grown)
			}
		})
	}
}

func TestInnerValueDoesNotKeepTheOuterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner := build(t, "adaptive", keep, keeperOptions{})
		outer := build(t, "adaptive", func(ctx context.Context, key int) (*keeper, error) {
			_, err := inner.Get(ctx, key)
			return new(keeper), err
		}, keeperOptions{})
		value, _ := outer.Get(t.Context(), 0)
		gone := weak.Make(value)
		outer.Invalidate(0)
		synctest.Wait()
		runtime.GC()
		kit.Equal(t, "the outer value", gone.Value(), nil)
	})
}

func TestRememberedAbsencesKeepToTheBudget(t *testing.T) {
	slow.WithoutRace(t)
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, func(context.Context, string) (*keeper, error) { return nil, cortado.ErrNotFound }, cortado.Options[string, *keeper]{
			Capacity: 1 << 20, NotFoundTTL: time.Hour, Inline: true,
			Weigh: func(key string, v *keeper) int64 { return int64(len(key) + len(v.data)) },
		})
		before := kit.Heap()
		for i := range 8000 {
			_, err := c.Get(t.Context(), fmt.Sprint(strings.Repeat("k", 1000), i))
			kit.Is(t, err, cortado.ErrNotFound)
		}
		if grown := kit.Heap() - before; grown < 1<<19 || grown > 2<<20 {
			t.Errorf("a budget of 1 MiB keeps %d bytes", grown)
		}
	})
}

func TestDroppedCacheIsCollected(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		var kept *keeper // a value that outlives the cache, with its context
		kit.Collected(t, func() *keeper {
			var c *cortado.Cache[int, *keeper]
			c, err := cortado.New(keep, keeperOptions{
				Backend: kit.Factory[int, *keeper](b), TTL: time.Hour, ClockResolution: time.Minute, MaxLoads: 1,
				OnRemove: func(int, *keeper, cortado.Cause) { c.Len() },
			})
			kit.Is(t, err, nil)
			kept, _ = c.Get(t.Context(), 0)
			value, _ := c.Get(t.Context(), 1)
			return value
		})
		runtime.KeepAlive(kept)
	})
}

func TestEveryIndexShrinks(t *testing.T) {
	slow.WithoutRace(t)
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		const entries = 40_000
		c := build(t, b, identity[int], intOptions{Capacity: entries, TTL: time.Hour, Tags: func(key, _ int) []string {
			return []string{"all", fmt.Sprint(key)}
		}})
		before := kit.Heap()
		for key := range entries + 1000 {
			c.Set(key, key)
		}
		full := kit.Heap() - before
		c.InvalidateFunc(func(key, _ int) bool { return key%entries != 0 })
		synctest.Wait()
		if left := kit.Heap() - before; left > full/40 {
			t.Errorf("of %d bytes, %d stay", full, left)
		}
	})
}

func TestPredicateIsLetGoOnceNoLoadNeedsIt(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		r.get("k")
		captured := new(keeper)
		gone := weak.Make(captured)
		r.InvalidateFunc(func(string, int) bool { return captured.data != nil })
		r.origin.Last().Return(1)
		runtime.GC()
		kit.Equal(t, "what the predicate captured", gone.Value(), nil)
		r.has("k", 1)
	})
}

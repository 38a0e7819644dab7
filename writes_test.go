package cortado_test

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestWriteRevokesALoadInFlight(t *testing.T) {
	for name, write := range map[string]func(*rig){
		"Set":           func(r *rig) { r.Set("k", 2) },
		"Invalidate":    func(r *rig) { r.Invalidate("k") },
		"InvalidateAll": func(r *rig) { r.InvalidateAll() },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{}, func(t *testing.T, r *rig) {
				before := r.get("k")
				older := r.origin.Last()
				write(r)
				after := r.get("k")
				if name != "Set" {
					r.loads(2)
					r.origin.Last().Return(2)
				}
				kit.Gives(t, after, 2)
				older.Return(1)
				kit.Gives(t, before, 1)
				r.has("k", 2)
			})
		})
	}
}

func TestRevokedLoadThatEndsFirstLeavesTheNewerOneAlone(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		r.get("k")
		r.Invalidate("k")
		r.get("k")
		r.origin.Calls()[0].Return(1)
		r.lacks("k")
		joined := r.get("k")
		r.loads(2)
		r.origin.Last().Return(2)
		kit.Gives(t, joined, 2)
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

func parity(_ string, value int) []string {
	return []string{"all", []string{"even", "odd"}[value%2]}
}

// byValue runs test with each way to invalidate the odd values.
func byValue(t *testing.T, opts options, test func(t *testing.T, r *rig, dropOdd func())) {
	opts.Tags = parity
	t.Run("tag", func(t *testing.T) {
		each(t, opts, func(t *testing.T, r *rig) { test(t, r, func() { r.InvalidateTag("odd") }) })
	})
	t.Run("predicate", func(t *testing.T) {
		each(t, opts, func(t *testing.T, r *rig) {
			test(t, r, func() { r.InvalidateFunc(func(_ string, v int) bool { return v%2 == 1 && r.Len() >= 0 }) })
		})
	})
}

func TestInvalidateByValueRemovesWhatMatches(t *testing.T) {
	byValue(t, options{}, func(t *testing.T, r *rig, dropOdd func()) {
		r.Set("a", 1)
		r.Set("b", 3)
		r.Set("b", 2)
		dropOdd()
		kit.Equal(t, "contents", fmt.Sprint(maps.Collect(r.All())), "map[b:2]")
		r.removals("b=3 replaced", "a=1 invalidated")
	})
}

func TestInvalidateByValueStopsALoadInFlight(t *testing.T) {
	byValue(t, options{}, func(t *testing.T, r *rig, dropOdd func()) {
		oddBefore, evenBefore := r.get("odd"), r.get("even")
		dropOdd()
		oddAfter, evenAfter, both := r.get("odd"), r.GetAsync(t.Context(), "even"), r.getAll("odd", "even")
		r.origin.Calls()[0].Return(1)
		r.origin.Calls()[1].Return(2)
		kit.Gives(t, oddBefore, 1)
		r.lacks("odd")

		// The even key was never concerned, and is loaded once.
		kit.Gives(t, evenBefore, 2)
		kit.Gives(t, evenAfter, 2)
		r.has("even", 2)

		r.loads(3)
		r.origin.Last().Return(3)
		kit.Gives(t, oddAfter, 3)
		kit.Gives(t, both, "map[even:2 odd:3]")
		r.has("odd", 3)
	})
}

func TestInvalidateByValueRevokesARefresh(t *testing.T) {
	byValue(t, options{RefreshAfter: time.Second}, func(t *testing.T, r *rig, dropOdd func()) {
		r.Set("k", 1)
		kit.Advance(time.Second)
		r.get("k")
		dropOdd()
		r.origin.Last().Return(2)
		r.lacks("k")
	})
}

func TestManyInvalidationsRevokeALoadInFlight(t *testing.T) {
	each(t, options{Tags: parity}, func(t *testing.T, r *rig) {
		f := r.get("k")
		for i := range 5000 {
			r.InvalidateTag(strconv.Itoa(i))
		}
		r.InvalidateTag("odd")
		r.origin.Last().Return(1)
		kit.Gives(t, f, 1)
		r.lacks("k")
	})
}

func TestAllYieldsFreshValuesAndAllowsWrites(t *testing.T) {
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour, NotFoundTTL: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("expired", 0)
		r.get("absent")
		r.origin.Last().Fail(cortado.ErrNotFound)
		kit.Advance(time.Minute)
		r.Set("a", 1)
		r.Set("b", 2)
		kit.Equal(t, "contents", fmt.Sprint(maps.Collect(r.All())), "map[a:1 b:2]")
		for key := range r.All() {
			r.Invalidate(key)
			break
		}
		kit.Equal(t, "values left", len(maps.Collect(r.All())), 1)
	})
}

package cortado_test

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestLargeValueAskedForOnceLeavesTheWorkingSet(t *testing.T) {
	for _, entries := range []int{100, 5000} {
		capacity, huge := int64(10*entries), -1
		c := build(t, "adaptive", identity[int], intOptions{Capacity: capacity, Inline: true, RecordStats: true,
			Weigh: func(key, _ int) int64 {
				if key < 0 {
					return capacity * 9 / 10
				}
				return 10
			},
		})
		held := func(key int) bool { _, ok := c.Peek(key); return ok }
		_, _ = c.GetAll(t.Context(), upTo(entries))
		got, _ := c.Get(t.Context(), huge)
		kit.Equal(t, "value", got, huge)
		kit.Equal(t, "Len", c.Len(), entries)
		kit.Equal(t, "counted as evicted", c.Stats().Evicted, 1)

		_, _ = c.Get(t.Context(), huge)
		kit.Equal(t, "held once it is asked for again", held(huge), true)
		c.Set(huge-1, 0)
		kit.Equal(t, "held after its own Set", held(huge-1), true)
	}
}

// An origin is a cache under Zipf traffic, whose loads take as long as a function says.
type timedOrigin struct {
	*intCache
	keys   *rand.Zipf
	took   func(key int) time.Duration
	misses atomic.Int64
}

func newTimedOrigin(t *testing.T, keepSlow bool, took func(int) time.Duration) *timedOrigin {
	o := &timedOrigin{keys: rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 10, 5000), took: took}
	o.intCache = build(t, "adaptive", func(_ context.Context, key int) (int, error) {
		o.misses.Add(1)
		time.Sleep(o.took(key))
		return key, nil
	}, intOptions{Capacity: 500, Inline: true, KeepSlow: keepSlow})
	return o
}

// serve makes n requests, and returns their hit ratio and the time spent loading.
func (o *timedOrigin) serve(n int) (hitRatio float64, spent time.Duration) {
	began, before := time.Now(), o.misses.Load()
	for range n {
		_, _ = o.Get(context.Background(), int(o.keys.Uint64()))
	}
	return 1 - float64(o.misses.Load()-before)/float64(n), time.Since(began)
}

func oneInTenIsSlow(key int) time.Duration {
	if key%10 == 0 {
		return 100 * time.Millisecond
	}
	return time.Millisecond
}

func TestKeepSlowCutsTheTimeSpentLoading(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		_, off := newTimedOrigin(t, false, oneInTenIsSlow).serve(20_000)
		_, on := newTimedOrigin(t, true, oneInTenIsSlow).serve(20_000)
		if on > off*7/10 {
			t.Errorf("loads took %v with KeepSlow, and %v without", on, off)
		}
	})
}

func TestKeepSlowIsNotFooledByNoiseOrASlowSpell(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		rng, spell := rand.New(rand.NewPCG(3, 4)), false
		ratios := map[string]float64{}
		for name, took := range map[string]func(int) time.Duration{
			"off":   func(int) time.Duration { return 0 },
			"noise": func(int) time.Duration { return time.Duration(rng.ExpFloat64() * 1e6) },
			"spell": func(int) time.Duration {
				return map[bool]time.Duration{true: time.Second, false: time.Millisecond}[spell]
			},
		} {
			o := newTimedOrigin(t, name != "off", took)
			o.serve(4000)
			spell = true
			o.serve(2000)
			spell = false
			ratios[name], _ = o.serve(20_000)
		}
		if min(ratios["noise"], ratios["spell"]) < ratios["off"]-0.01 {
			t.Errorf("hit ratios: %v", ratios)
		}
	})
}

func TestKeepSlowGivesAFairCostToValuesThatItDidNotTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newTimedOrigin(t, true, oneInTenIsSlow)
		o.serve(5000)
		o.InvalidateAll()
		const slow, quick, set = 10, 11, 12
		_, _ = o.GetAll(t.Context(), []int{slow, quick})
		o.Set(set, 0)
		o.Set(slow, 0) // a miss would still be slow
		worth := map[int]float64{}
		for e := range o.Entries() {
			worth[e.Key] = e.Worth
		}
		if worth[quick] >= worth[set] || worth[set] >= worth[slow] {
			t.Errorf("worths: %v", worth)
		}
	})
}

package cortado_test

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func weighValue(_, v int) int64 { return int64(v) }

// fullOfTens returns a cache that is full with 10,000 values of weight 10, and a log of its evictions.
func fullOfTens(t *testing.T, load func(context.Context, int) (int, error)) (*intCache, *kit.Log[int]) {
	evicted := new(kit.Log[int])
	c := build(t, "adaptive", load, intOptions{Capacity: 100_000, Weigh: weighValue, OnRemove: func(key, _ int, cause cortado.Cause) {
		if cause == cortado.Evicted {
			evicted.Add(key)
		}
	}})
	for key := range 10_000 {
		c.Set(key, 10)
	}
	return c, evicted
}

func TestOnRemoveHearsOfEveryEvictionForAValueThatWasJudged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var origin kit.Origin[int, int]
		c, evicted := fullOfTens(t, origin.Load)
		heavy := c.GetAsync(t.Context(), -1)
		c.InvalidateFunc(func(_, _ int) bool { return false })
		origin.Last().Return(5000)
		kit.Gives(t, heavy, 5000)
		kit.Equal(t, "Len", c.Len(), 10_001-500)
		kit.Equal(t, "evictions heard of", len(evicted.Items()), 500)
	})
}

func TestRoomIsMadeOnlyForWhatIsStored(t *testing.T) {
	slow.WithoutRace(t)
	for name, overtake := range map[string]func(*intCache){
		"Invalidate":     func(c *intCache) { c.Invalidate(-1) },
		"InvalidateFunc": func(c *intCache) { c.InvalidateFunc(func(key, _ int) bool { return key == -1 }) },
		"a timeout":      func(*intCache) { kit.Advance(time.Minute) },
	} {
		synctest.Test(t, func(t *testing.T) {
			finish := make(chan struct{})
			c, evicted := fullOfTens(t, func(context.Context, int) (int, error) {
				<-finish
				return 5000, nil
			})
			c.GetAsync(t.Context(), -1)
			overtake(c)
			close(finish)
			synctest.Wait()
			kit.Equal(t, "evictions after "+name, len(evicted.Items()), 0)
			kit.Equal(t, "Len after "+name, c.Len(), 10_000)
		})
	}
}

func TestComputeMakesNoRoomForATryThatItLoses(t *testing.T) {
	c, evicted := fullOfTens(t, nil)
	c.Compute(0, func(old int, _ bool) (int, cortado.Op) {
		if old != 10 {
			return 0, cortado.Keep
		}
		c.Set(0, 9)
		return 5000, cortado.Store
	})
	kit.Equal(t, "evictions", len(evicted.Items()), 0)
}

func TestValueThatFitsIsNotReportedBeforeItsCallerHasIt(t *testing.T) {
	c, evicted := fullOfTens(t, func(context.Context, int) (int, error) { return 20_000, nil })
	_, err := c.Get(t.Context(), -1)
	kit.Is(t, err, nil)
	kit.Equal(t, "place of the value among the evictions", slices.Index(evicted.Items(), -1), -1)
}

func TestValuePastItsDeadlineExpiresWhateverMakesRoom(t *testing.T) {
	for name, makeRoom := range map[string]func(*rig){
		"Set":    func(r *rig) { r.Set("c", 3) },
		"Resize": func(r *rig) { kit.Is(t, r.Resize(1), nil) },
	} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := newRig(t, b, options{Capacity: 2, TTL: time.Second, StaleIfError: time.Hour, RecordStats: true})
			c.Set("a", 1)
			c.Set("b", 2)
			kit.Advance(time.Minute)
			makeRoom(c)
			if _, ok := c.Peek("c"); name == "Set" && !ok {
				return // the backend refused the new value, and so made no room
			}
			stats := c.Stats()
			kit.Equal(t, "expired and evicted by "+name, [2]uint64{stats.Expired, stats.Evicted}, [2]uint64{1, 0})
		})
	}
}

func TestWorkingSetThatFitsStopsMissing(t *testing.T) {
	slow.WithoutRace(t)
	const capacity, working = 10_000, 9800
	for _, weigh := range []func(int, int) int64{nil, func(int, int) int64 { return 1 }} {
		c := build(t, "adaptive", identity[int], intOptions{Capacity: capacity, Weigh: weigh, Inline: true, RecordStats: true})
		for key := range capacity {
			c.Set(-1-key, 0)
		}
		rng := rand.New(rand.NewPCG(1, 2))
		read := func(rounds int) (loads uint64) {
			before := c.Stats().Loads
			for range rounds * working {
				_, _ = c.Get(t.Context(), rng.IntN(working))
			}
			return c.Stats().Loads - before
		}
		read(30)
		kit.Equal(t, "loads once it has settled", read(5), 0)
	}
}

func TestRoomyCacheKnowsItsHotKeys(t *testing.T) {
	slow.WithoutRace(t)
	const entries, hot = 50_000, 500
	for name, hotKey := range map[string]func(int) int{
		"the oldest": func(i int) int { return i },
		"the newest": func(i int) int { return entries - 1 - i },
		"scattered":  func(i int) int { return i * entries / hot },
	} {
		c := build(t, "adaptive", identity[int], intOptions{Capacity: cortado.Unbounded})
		for key := range entries {
			c.Set(key, 0)
		}
		isHot := map[int]bool{}
		for i := range 20 * hot {
			c.GetIfPresent(hotKey(i % hot))
			isHot[hotKey(i%hot)] = true
		}
		countHot := func(some []cortado.Entry[int, int]) (n int) {
			for _, e := range some {
				if isHot[e.Key] {
					n++
				}
			}
			return n
		}
		byWorth := slices.SortedFunc(c.Entries(), func(a, b cortado.Entry[int, int]) int { return int(1e6 * (b.Worth - a.Worth)) })
		savedFirst := countHot(byWorth[:hot])
		kit.Is(t, c.Resize(entries/10), nil)
		if kept := countHot(slices.Collect(c.Entries())); min(savedFirst, kept) < hot*98/100 {
			t.Errorf("%s: of %d hot keys, %d are saved first and %d outlast a Resize", name, hot, savedFirst, kept)
		}
	}
}

package cortado_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// The caches in this file are large enough to have several shards.

func inParallel(goroutines int, fn func(g int)) {
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() { fn(g) })
	}
	wg.Wait()
}

func TestShardedCacheHoldsExactlyItsCapacity(t *testing.T) {
	const capacity, writers = 5000, 4
	for _, weigh := range []func(int, int) int64{nil, func(int, int) int64 { return 1 }} {
		c := build(t, "adaptive", identity[int], intOptions{Capacity: capacity, Weigh: weigh, RecordStats: true})
		for round := range 3 {
			evicted := c.Stats().Evicted
			inParallel(writers, func(g int) {
				for i := g; i < capacity; i += writers {
					c.Set(round*100*capacity+i, i)
				}
			})
			kit.Equal(t, "evictions while there was room", c.Stats().Evicted-evicted, 0)
			inParallel(writers, func(g int) {
				for i := range capacity / 2 {
					c.Set(-1-g*capacity-i, i)
					if i%50 != 0 {
						continue
					}
					if n := c.Len(); n != capacity {
						t.Errorf("a full cache holds %d entries", n)
					}
				}
			})
			c.InvalidateAll()
		}
	}
}

// The values grow heavier and lighter, so the number of shards changes both ways.
func TestWeightsHoldAcrossShards(t *testing.T) {
	slow.Test(t)
	const capacity = 20_000
	var entered, left atomic.Int64
	c := build(t, "adaptive", identity[int], intOptions{
		Capacity: capacity,
		Weigh:    func(_, v int) int64 { return int64(v >> 20) },
		OnRemove: func(_, v int, _ cortado.Cause) { left.Add(int64(v >> 20)) },
		Tags:     func(k, _ int) []string { return []string{strconv.Itoa(k % 3)} },
	})
	serial := 0
	for _, heaviest := range []int{2, 400, 2, capacity, 10} {
		inParallel(3, func(g int) {
			rng := rand.New(rand.NewPCG(uint64(heaviest), uint64(g)))
			for i := range 4000 {
				weight := 1 + rng.IntN(heaviest)
				entered.Add(int64(weight))
				c.Set(rng.IntN(30_000), weight<<20|serial+3*i+g)
				if i%100 == 0 && c.Stats().Weight > capacity {
					t.Errorf("with weights up to %d, the cache is over its capacity", heaviest)
				}
			}
		})
		serial += 12_000
		kit.Equal(t, "weight held", c.Stats().Weight, entered.Load()-left.Load())
		for _, weight := range []int{capacity / 2, capacity} {
			entered.Add(int64(weight))
			c.Set(-weight, weight<<20|serial)
			_, ok := c.GetIfPresent(-weight)
			kit.Equal(t, "a heavy value is readable after its Set", ok, true)
		}
	}
	for tag := range 5 {
		c.InvalidateTag(strconv.Itoa(tag - 2))
	}
	kit.Equal(t, "weight never reported", entered.Load()-left.Load(), 0)
}

func TestLoadsAndDeadlinesSurviveMoreShards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "adaptive", options{Capacity: 1 << 30, Weigh: func(string, int) int64 { return 7 }, TTL: time.Hour, RecordStats: true})
		r.Set("old", 1)
		r.Set("old", 2)
		answered, revoked, hung := r.get("answered"), r.get("revoked"), r.get("hung")
		kit.Advance(time.Second)
		for i := range 10_000 {
			r.Set(strconv.Itoa(i), i)
		}
		joined := r.get("answered")
		r.Invalidate("revoked")
		r.origin.Calls()[0].Return(3)
		r.origin.Calls()[1].Return(4)
		kit.Gives(t, answered, 3)
		kit.Gives(t, joined, 3)
		kit.Gives(t, revoked, 4)
		r.lacks("revoked")
		r.loads(3)
		kit.Advance(59 * time.Second)
		kit.Fails(t, hung, context.DeadlineExceeded)
		kit.Advance(59 * time.Minute)
		kit.Equal(t, "Len", r.Len(), 10_001)
		kit.Advance(time.Second)
		kit.Equal(t, "Len", r.Len(), 0)
		kit.Equal(t, "replacements counted", r.Stats().Replaced, 1)
	})
}

// A wrapper, or a changed option, must see one backend with one writer.
func TestWrappedDefaultBackendKeepsItsContract(t *testing.T) {
	evictions := 0 // the race detector checks that there is one writer
	c, err := cortado.New(identity[int], intOptions{Capacity: 4096, Backend: func(opts backends.Options[int, int]) (backends.Backend[int, int], error) {
		onEvict := opts.OnEvict
		opts.OnEvict = func(e *backends.Entry[int, int]) { evictions++; onEvict(e) }
		return adaptive.New(opts)
	}})
	kit.Is(t, err, nil)
	defer c.Close()
	inParallel(2, func(g int) {
		for i := range 3000 {
			c.Set(2*i+g, i)
		}
	})
	kit.Equal(t, "evictions", evictions, 6000-4096)
}

// A gate is a backend whose Delete says that it was called, and can be made to wait.
type gate struct {
	backends.Backend[int, int]
	onDelete func()
}

func (g gate) Delete(key int) *backends.Entry[int, int] {
	g.onDelete()
	return g.Backend.Delete(key)
}

func gated(t *testing.T, load func(context.Context, int) (int, error), opts intOptions, onDelete func()) *intCache {
	opts.Backend = func(opts backends.Options[int, int]) (backends.Backend[int, int], error) {
		b, err := adaptive.New(opts)
		return gate{b, onDelete}, err
	}
	c, err := cortado.New(load, opts)
	kit.Is(t, err, nil)
	t.Cleanup(func() { kit.Is(t, c.Close(), nil) })
	return c
}

func TestWritesCarryOnDuringALongInvalidation(t *testing.T) {
	const entries = 5000
	for name, sweep := range map[string]func(*intCache){
		"InvalidateAll":  (*intCache).InvalidateAll,
		"InvalidateTag":  func(c *intCache) { c.InvalidateTag("all") },
		"InvalidateFunc": func(c *intCache) { c.InvalidateFunc(func(_, _ int) bool { return true }) },
		"Close":          func(c *intCache) { _ = c.Close() },
	} {
		var c *intCache
		var deleted atomic.Int64
		var written future.Promise[int64]
		c = gated(t, identity[int], intOptions{Capacity: entries, Tags: func(_, _ int) []string { return []string{"all"} }}, func() {
			if deleted.Add(1) == 1 {
				go func() {
					c.Invalidate(-1)
					written.Resolve(deleted.Load())
				}()
			}
			if !written.Future().Settled() {
				time.Sleep(100 * time.Microsecond) // a slow backend, so that the writer is waiting
			}
		})
		for i := range entries {
			c.Set(i, i)
		}
		sweep(c)
		if before, _ := written.Future().Await(t.Context()); before == entries {
			t.Errorf("%s removed every entry before a write got in", name)
		}
		kit.Equal(t, "Len", c.Len(), 0)
	}
}

// An entry that the sweep has yet to reach must not come back inside another.
func TestLoadDuringAnInvalidationCannotKeepAnOldValue(t *testing.T) {
	for name, sweep := range map[string]func(*intCache){
		"InvalidateAll": (*intCache).InvalidateAll,
		"InvalidateTag": func(c *intCache) { c.InvalidateTag("1") },
	} {
		var c *intCache
		opts := intOptions{Capacity: 100_000, Tags: func(_, v int) []string { return []string{strconv.Itoa(v)} }}
		c = build(t, "adaptive", func(_ context.Context, key int) (int, error) {
			part, _ := c.GetIfPresent(key % 10_000)
			return part, nil
		}, opts)
		for i := range 10_000 {
			c.Set(i, 1)
		}
		var over atomic.Bool
		inParallel(2, func(g int) {
			for key := 10_000; g == 0 && !over.Load() && key < 90_000; key += 7 {
				_, _ = c.Get(t.Context(), key)
			}
			if g == 1 {
				sweep(c)
				over.Store(true)
			}
		})
		for key, value := range c.All() {
			kit.Equal(t, fmt.Sprintf("after %s, the value of %d", name, key), value, 0)
		}
	}
}

func TestAllYieldsEachKeyOnceBesideWrites(t *testing.T) {
	const entries = 5000
	c := build(t, "adaptive", identity[int], intOptions{Capacity: 1 << 20})
	for i := range entries {
		c.Set(i, i)
	}
	seen := map[int]int{}
	inParallel(2, func(g int) {
		for i := 0; g == 0 && i < 4*entries; i++ {
			c.Set(i, i)
		}
		if g == 1 {
			for key := range c.All() {
				seen[key]++
			}
		}
	})
	for key := range 4 * entries {
		if n := seen[key]; n > 1 || n == 0 && key < entries {
			t.Fatalf("key %d came %d times", key, n)
		}
	}
}

func TestHitThatIsDueARefreshDoesNotWaitForAWriter(t *testing.T) {
	writing, release, loaded := make(chan struct{}), make(chan struct{}), make(chan int, 10)
	block := sync.OnceFunc(func() { close(writing); <-release })
	c := gated(t, func(_ context.Context, key int) (int, error) {
		loaded <- key
		return key, nil
	}, intOptions{RefreshAfter: 1}, block)
	c.Set(1, 10)
	c.Set(2, 20)
	go c.Invalidate(2)
	<-writing
	for range 3 {
		got, err := c.Get(t.Context(), 1)
		kit.Is(t, err, nil)
		kit.Equal(t, "value", got, 10)
	}
	close(release)
	kit.Equal(t, "key refreshed", <-loaded, 1)
}

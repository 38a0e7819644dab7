package main

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

// This file races each call against otter's nearest one, on int keys with a TTL.

type (
	ourCache   = cortado.Cache[int, int]
	otterCache = otter.Cache[int, int]

	// A step makes one call. keys are the next requests, of which there are at least batch.
	step func(ctx context.Context, keys []int)
)

const (
	batch     = 100    // keys in a GetAll
	smallSize = 10_000 // the capacity for bulk misses, and the entries for All and Len
)

func loadInt(_ context.Context, key int) (int, error) { return key, nil }

func loadInts(_ context.Context, keys []int) (map[int]int, error) {
	values := make(map[int]int, len(keys))
	for _, key := range keys {
		values[key] = key
	}
	return values, nil
}

var (
	otterLoader     otter.Loader[int, int]     = otter.LoaderFunc[int, int](loadInt)
	otterBulkLoader otter.BulkLoader[int, int] = otter.BulkLoaderFunc[int, int](loadInts)
)

var zipfInts = sync.OnceValue(func() []int {
	keys := make([]int, requests+batch)
	for i, rank := range zipf(hotKeys) {
		keys[i] = int(rank)
	}
	return keys
})

// repeat returns the loop that takes steps through the Zipf requests, stride at a time.
func repeat(call step, stride int) func(context.Context, int, int) {
	keys := zipfInts()
	var cs cursors
	return func(ctx context.Context, g, n int) {
		from := cs.take(g, n*stride, requests)
		for i := range n {
			call(ctx, keys[(from+i*stride)&(requests-1):])
		}
	}
}

// A call is one row: ours and otter's, on a cache of this capacity that holds the keys below entries.
type call struct {
	id, title         string
	target            float64
	capacity, entries int
	stride            int // the requests that a step uses up
	ours              func(*ourCache) step
	otters            func(*otterCache) step
}

func (c call) race() race {
	runners := []runner{{"cortado", func() (func(context.Context, int, int), func()) {
		cache := must(cortado.New(loadInt, cortado.Options[int, int]{Capacity: int64(c.capacity), TTL: ttl, LoadAll: loadInts}))
		for key := range c.entries {
			cache.Set(key, key)
		}
		return repeat(c.ours(cache), c.stride), func() { _ = cache.Close() }
	}}}
	for _, executor := range []func(func()){nil, inline} {
		runners = append(runners, runner{"otter", func() (func(context.Context, int, int), func()) {
			cache := newOtter(c.capacity, c.capacity, executor)
			for key := range c.entries {
				cache.Set(key, key)
			}
			cache.CleanUp()
			return repeat(c.otters(cache), c.stride), func() { cache.StopAllGoroutines() }
		}})
	}
	return race{c.id, c.title, "otter", c.target, []int{1, 2}, runners}
}

func newOtter(capacity, presized int, executor func(func())) *otterCache {
	return otter.Must(&otter.Options[int, int]{
		MaximumSize: capacity, InitialCapacity: presized, Executor: executor, ExpiryCalculator: otter.ExpiryWriting[int, int](ttl),
	})
}

func otterGet(c *otterCache) step {
	return func(ctx context.Context, keys []int) { must(c.Get(ctx, keys[0], otterLoader)) }
}

// composedGet is GetAsync, built from the primitives. It has a cache of its own, like c.
func composedGet(c *ourCache) step {
	cache := must(memoize.New(memoize.Options[int, int]{Capacity: c.Capacity(), TTL: ttl}))
	for key, value := range c.All() {
		cache.Set(key, value)
	}
	get := interruptible.Detach(memoize.Async(loadInt, evicting.Wrap(cache)))
	return func(ctx context.Context, keys []int) { must(get(ctx, keys[0]).Await(ctx)) }
}

// newKeys returns a step that gives getAll a batch of keys that it has never seen.
func newKeys(getAll func(context.Context, []int)) step {
	var used atomic.Int64
	used.Store(hotKeys)
	return func(ctx context.Context, _ []int) {
		keys, end := make([]int, batch), int(used.Add(batch))
		for i := range keys {
			keys[i] = end - i
		}
		getAll(ctx, keys)
	}
}

func callRaces() (all []race) {
	const roomy = 2 * hotKeys
	for _, c := range []call{
		{"call-get", "`Get`, a hit", 0.9, roomy, hotKeys, 1, func(c *ourCache) step {
			return func(ctx context.Context, keys []int) { must(c.Get(ctx, keys[0])) }
		}, otterGet},
		{"call-async", "`GetAsync` of a cached value, then `Await`; otter's `Get`", 2, roomy, hotKeys, 1, func(c *ourCache) step {
			return func(ctx context.Context, keys []int) { must(c.GetAsync(ctx, keys[0]).Await(ctx)) }
		}, otterGet},
		{"call-composed", "The same through `Async`, `evicting.Wrap` and `Detach`", 2, roomy, hotKeys, 1, composedGet, otterGet},
		{"call-lookup", "`Lookup`, a hit; otter's `GetEntry`", 1, roomy, hotKeys, 1, func(c *ourCache) step {
			return func(ctx context.Context, keys []int) { must(c.Lookup(ctx, keys[0])) }
		}, func(c *otterCache) step {
			return func(_ context.Context, keys []int) { c.GetEntry(keys[0]) }
		}},
		{"call-bulk-hit", "`GetAll` of 100 cached keys; otter's `BulkGet`", 0.8, roomy, hotKeys, batch, func(c *ourCache) step {
			return func(ctx context.Context, keys []int) { must(c.GetAll(ctx, keys[:batch])) }
		}, func(c *otterCache) step {
			return func(ctx context.Context, keys []int) { must(c.BulkGet(ctx, keys[:batch], otterBulkLoader)) }
		}},
		{"call-bulk-miss", "`GetAll` of 100 new keys, in a full cache of 10,000", 1.1, smallSize, 3 * smallSize, 1, func(c *ourCache) step {
			return newKeys(func(ctx context.Context, keys []int) { must(c.GetAll(ctx, keys)) })
		}, func(c *otterCache) step {
			return newKeys(func(ctx context.Context, keys []int) { must(c.BulkGet(ctx, keys, otterBulkLoader)) })
		}},
		{"call-compute", "`Compute`, adding one", 1.1, roomy, hotKeys, 1, func(c *ourCache) step {
			return func(_ context.Context, keys []int) {
				c.Compute(keys[0], func(n int, _ bool) (int, cortado.Op) { return n + 1, cortado.Store })
			}
		}, func(c *otterCache) step {
			return func(_ context.Context, keys []int) {
				c.Compute(keys[0], func(n int, _ bool) (int, otter.ComputeOp) { return n + 1, otter.WriteOp })
			}
		}},
		{"call-invalidate", "`Invalidate`, and `Set` again", 0, roomy, hotKeys, 1, func(c *ourCache) step {
			return func(_ context.Context, keys []int) { c.Invalidate(keys[0]); c.Set(keys[0], 1) }
		}, func(c *otterCache) step {
			return func(_ context.Context, keys []int) { c.Invalidate(keys[0]); c.Set(keys[0], 1) }
		}},
		{"call-all", "`All`, over 10,000 entries", 0, roomy, smallSize, 1, func(c *ourCache) step {
			return func(context.Context, []int) { c.All()(func(_, _ int) bool { return true }) }
		}, func(c *otterCache) step {
			return func(context.Context, []int) { c.All()(func(_, _ int) bool { return true }) }
		}},
		{"call-len", "`Len`, of 10,000 entries; otter's `EstimatedSize`", 0, roomy, smallSize, 1, func(c *ourCache) step {
			return func(context.Context, []int) { c.Len() }
		}, func(c *otterCache) step {
			return func(context.Context, []int) { c.EstimatedSize() }
		}},
		{"call-create", "Making a cache, setting three values and closing it", 1, 1, 0, 1, func(*ourCache) step {
			return func(context.Context, []int) { _ = ourThree(smallSize).Close() }
		}, func(*otterCache) step {
			return func(context.Context, []int) { ottersThree(smallSize).StopAllGoroutines() }
		}},
	} {
		all = append(all, c.race())
	}
	return all
}

func ourThree(capacity int64) *ourCache {
	c := must(cortado.New(loadInt, cortado.Options[int, int]{Capacity: capacity, TTL: ttl}))
	for key := range 3 {
		c.Set(key, key)
	}
	return c
}

func ottersThree(capacity int) *otterCache {
	c := newOtter(capacity, 0, inline)
	for key := range 3 {
		c.Set(key, key)
	}
	return c
}

// smallFootprints returns the live heap of a cache of three values, with a capacity of a million.
func smallFootprints() []footprint {
	const caches, capacity = 200, 1_000_000
	weigh := func(name string, build func() (closeIt func())) footprint {
		before := liveHeap()
		var closers []func()
		for range caches {
			closers = append(closers, build())
		}
		bytes := (liveHeap() - before) / caches
		for _, closeIt := range closers {
			closeIt()
		}
		return footprint{name, bytes}
	}
	return []footprint{
		weigh("cortado", func() func() { c := ourThree(capacity); return func() { _ = c.Close() } }),
		weigh("otter", func() func() { c := ottersThree(capacity); return func() { c.StopAllGoroutines() } }),
	}
}

// inGoroutine returns c with each Get on a goroutine of its own, and the caller free to
// leave. With a timeout as well, that is the service that cortado gives on a miss.
func inGoroutine(name string, c contender[string], timeout time.Duration) contender[string] {
	return contender[string]{name, func(s settings) cache[string] {
		built := c.build(s)
		get := built.get
		built.get = func(ctx context.Context, key string) (uint64, error) {
			var value uint64
			var err error
			done := make(chan struct{})
			go func() {
				defer close(done)
				if timeout == 0 {
					value, err = get(ctx, key)
					return
				}
				ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
				defer cancel()
				value, err = get(ctx, key)
			}()
			select {
			case <-done:
				return value, err
			case <-ctx.Done():
				return 0, ctx.Err()
			}
		}
		return built
	}}
}

// noCache calls the loader and keeps nothing.
func noCache() contender[string] {
	return contender[string]{"", func(settings) cache[string] {
		return cache[string]{get: load[string], set: func(string, uint64) {}, close: func() {}}
	}}
}

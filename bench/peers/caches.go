package main

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/maypok86/otter/v2"
	"github.com/viccon/sturdyc"
	"golang.org/x/sync/singleflight"

	"github.com/cortado-cache/cortado"
)

type key interface{ string | uint64 }

// settings are what every cache is built from.
type settings struct {
	capacity int
	ttl      time.Duration // 0 means none
	coarse   bool
	entries  int           // if not 0, each value is its own weight, and about so many fit
	delay    time.Duration // of the loader; only cortado and otter heed it
}

func (s settings) cost(value uint64) int64 {
	if s.entries > 0 {
		return int64(value)
	}
	return 1
}

const resolution = 10 * time.Millisecond // of both coarse clocks

// A cache is any library behind the same few calls, so each pays the same for
// the indirection.
type cache[K key] struct {
	get     func(context.Context, K) (uint64, error) // loads on a miss
	present func(K) bool
	set     func(K, uint64)
	drain   func() // waits for queued writes; nil if none are queued
	close   func()
}

func (c cache[K]) settle() {
	if c.drain != nil {
		c.drain()
	}
}

// A contender is a library in one configuration. Several with one name are tried
// side by side, and the best stands for the library.
type contender[K key] struct {
	name  string
	build func(settings) cache[K]
}

func load[K key](context.Context, K) (uint64, error) { return 1, nil }

// loader returns load, made to take s.delay.
func loader[K key](s settings) func(context.Context, K) (uint64, error) {
	if s.delay == 0 {
		return load[K]
	}
	return func(ctx context.Context, k K) (uint64, error) {
		time.Sleep(s.delay)
		return load(ctx, k)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func found[V any](_ V, ok bool) bool { return ok }

func cortadoWith[K key](name string, opts cortado.Options[K, uint64]) contender[K] {
	return contender[K]{name, func(s settings) cache[K] {
		opts := opts
		opts.Capacity, opts.TTL = int64(s.capacity), s.ttl
		if s.entries > 0 {
			opts.Weigh = func(_ K, v uint64) int64 { return int64(v) }
		}
		if s.coarse {
			opts.ClockResolution = resolution
		}
		c := must(cortado.New(loader[K](s), opts))
		return cache[K]{
			get:     func(ctx context.Context, k K) (uint64, error) { return c.Get(ctx, k) },
			present: func(k K) bool { return found(c.GetIfPresent(k)) },
			set:     func(k K, v uint64) { c.Set(k, v) },
			close:   func() { _ = c.Close() },
		}
	}}
}

func ours[K key]() contender[K] { return cortadoWith("cortado", cortado.Options[K, uint64]{}) }

// otters returns otter with its own executor, and with one that does maintenance
// on the calling goroutine. Either can be the faster on few cores.
func otters[K key]() []contender[K] {
	return []contender[K]{otterOn[K](nil), otterOn[K](inline)}
}

func inline(task func()) { task() }

func otterOn[K key](executor func(func())) contender[K] {
	return contender[K]{"otter", func(s settings) cache[K] {
		opts := &otter.Options[K, uint64]{MaximumSize: s.capacity, InitialCapacity: s.capacity, Executor: executor}
		if s.entries > 0 {
			opts.MaximumSize, opts.MaximumWeight, opts.InitialCapacity = 0, uint64(s.capacity), s.entries
			opts.Weigher = func(_ K, v uint64) uint32 { return uint32(v) }
		}
		if s.ttl > 0 {
			opts.ExpiryCalculator = otter.ExpiryWriting[K, uint64](s.ttl)
		}
		stopClock := func() {}
		if s.coarse {
			clock := otter.NewCoarseClock(resolution)
			opts.Clock, stopClock = clock, clock.Stop
		}
		c := must(otter.New(opts))
		var fetch otter.Loader[K, uint64] = otter.LoaderFunc[K, uint64](loader[K](s))
		return cache[K]{
			get:     func(ctx context.Context, k K) (uint64, error) { return c.Get(ctx, k, fetch) },
			present: func(k K) bool { return found(c.GetIfPresent(k)) },
			set:     func(k K, v uint64) { c.Set(k, v) },
			drain:   c.CleanUp,
			close:   func() { c.StopAllGoroutines(); stopClock() },
		}
	}}
}

func theineLoading[K key]() contender[K] {
	return contender[K]{"theine", func(s settings) cache[K] {
		c := must(theine.NewBuilder[K, uint64](int64(s.capacity)).BuildWithLoader(
			func(context.Context, K) (theine.Loaded[uint64], error) {
				return theine.Loaded[uint64]{Value: 1, Cost: 1, TTL: s.ttl}, nil
			}))
		return cache[K]{
			get:   func(ctx context.Context, k K) (uint64, error) { return c.Get(ctx, k) },
			set:   func(k K, v uint64) { c.SetWithTTL(k, v, 1, s.ttl) },
			drain: c.Wait,
			close: c.Close,
		}
	}}
}

// theinePlain is for hit ratios, since theine's loading cache cannot look without loading.
func theinePlain[K key]() contender[K] {
	return contender[K]{"theine", func(s settings) cache[K] {
		c := must(theine.NewBuilder[K, uint64](int64(s.capacity)).Build())
		return cache[K]{
			present: func(k K) bool { return found(c.Get(k)) },
			set:     func(k K, v uint64) { c.Set(k, v, s.cost(v)) },
			drain:   c.Wait,
			close:   c.Close,
		}
	}}
}

func sturdy[K key](shards int) contender[K] {
	return contender[K]{"sturdyc", func(s settings) cache[K] {
		ttl := s.ttl
		if ttl == 0 {
			ttl = 1000 * time.Hour // it must have one
		}
		c := sturdyc.New[uint64](s.capacity, shards, ttl, 10, sturdyc.WithNoContinuousEvictions())
		fetch := func(context.Context) (uint64, error) { return 1, nil }
		name := keyText[K]()
		return cache[K]{
			get:     func(ctx context.Context, k K) (uint64, error) { return c.GetOrFetch(ctx, name(k), fetch) },
			present: func(k K) bool { return found(c.Get(name(k))) },
			set:     func(k K, v uint64) { c.Set(name(k), v) },
			close:   func() {},
		}
	}}
}

// keyText returns the conversion for libraries that take only string keys.
// It is free for a key that is one.
func keyText[K key]() func(K) string {
	if same, ok := any(func(s string) string { return s }).(func(K) string); ok {
		return same
	}
	return any(func(n uint64) string { return strconv.FormatUint(n, 36) }).(func(K) string)
}

// shared returns the miss path of a library that cannot load for itself.
func shared[K key](set func(K, uint64)) func(context.Context, K) (uint64, error) {
	var group singleflight.Group
	name := keyText[K]()
	return func(ctx context.Context, k K) (uint64, error) {
		v, err, _ := group.Do(name(k), func() (any, error) {
			v, err := load(ctx, k)
			set(k, v)
			return v, err
		})
		return v.(uint64), err
	}
}

func bareRistretto[K key]() contender[K] {
	return contender[K]{"ristretto", func(s settings) cache[K] {
		c := must(ristretto.NewCache(&ristretto.Config[K, uint64]{
			NumCounters: 10 * int64(cmp.Or(s.entries, s.capacity)), MaxCost: int64(s.capacity), BufferItems: 64, IgnoreInternalCost: true,
		}))
		set := func(k K, v uint64) { c.SetWithTTL(k, v, s.cost(v), s.ttl) }
		miss := shared(set)
		return cache[K]{
			get: func(ctx context.Context, k K) (uint64, error) {
				if v, ok := c.Get(k); ok {
					return v, nil
				}
				return miss(ctx, k)
			},
			present: func(k K) bool { return found(c.Get(k)) },
			set:     set,
			drain:   c.Wait,
			close:   c.Close,
		}
	}}
}

// bareLRU keeps a deadline beside the value. The library's own expirable cache is
// slower, and cannot be stopped.
func bareLRU[K key]() contender[K] {
	type item struct {
		value   uint64
		expires time.Duration
	}
	return contender[K]{"golang-lru", func(s settings) cache[K] {
		c, began := must(lru.New[K, item](s.capacity)), time.Now()
		set := func(k K, v uint64) {
			it := item{value: v}
			if s.ttl > 0 {
				it.expires = time.Since(began) + s.ttl
			}
			c.Add(k, it)
		}
		miss := shared(set)
		return cache[K]{
			get: func(ctx context.Context, k K) (uint64, error) {
				if it, ok := c.Get(k); ok && (s.ttl == 0 || time.Since(began) < it.expires) {
					return it.value, nil
				}
				return miss(ctx, k)
			},
			present: func(k K) bool { return found(c.Get(k)) },
			set:     set,
			close:   func() {},
		}
	}}
}

func twoQueue[K key]() contender[K] {
	return contender[K]{"2q", func(s settings) cache[K] {
		c := must(lru.New2Q[K, uint64](s.capacity))
		return cache[K]{present: func(k K) bool { return found(c.Get(k)) }, set: c.Add, close: func() {}}
	}}
}

// rivals returns cortado and otter, and field adds the other loading caches.
func rivals[K key]() []contender[K] { return append([]contender[K]{ours[K]()}, otters[K]()...) }

func field[K key]() []contender[K] {
	return append(rivals[K](), theineLoading[K](), sturdy[K](64), bareRistretto[K](), bareLRU[K]())
}

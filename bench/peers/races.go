package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
)

// A race is one workload, run by several contenders.
type race struct {
	id, title string
	against   string  // the contender that ratios are taken to
	target    float64 // the most that cortado's ratio should be; 0 means no target
	runners   []runner
}

// A runner builds and fills its cache. work then makes n calls as goroutine g.
type runner struct {
	name  string
	ready func() (work func(ctx context.Context, g, n int), done func())
}

const (
	hotKeys  = 1 << 16 // distinct keys in the hit workloads
	requests = 1 << 20 // the length of a sequence of requests, which repeats
	ttl      = time.Hour
)

// zipf returns requests for n keys, by rank, where rank r has odds of 1/r^1.01.
func zipf(n int) []uint64 {
	z := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, uint64(n-1))
	ranks := make([]uint64, requests)
	for i := range ranks {
		ranks[i] = z.Uint64()
	}
	return ranks
}

func names(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("user:%011d", i)
	}
	return keys
}

var zipfNames = sync.OnceValue(func() []string {
	distinct, keys := names(hotKeys), make([]string, requests)
	for i, rank := range zipf(hotKeys) {
		keys[i] = distinct[rank]
	}
	return keys
})

// A workload fills a cache, and returns the loop to time.
type workload[K key] func(cache[K]) func(ctx context.Context, g, n int)

func enter[K key](s settings, w workload[K], contenders ...contender[K]) (runners []runner) {
	for _, c := range contenders {
		runners = append(runners, runner{c.name, func() (func(context.Context, int, int), func()) {
			built := c.build(s)
			return w(built), built.close
		}})
	}
	return runners
}

// cursors are each goroutine's place in a sequence. They start far apart, carry
// on from round to round, and share no cache line.
type cursors [64]struct {
	at int
	_  [120]byte
}

func (cs *cursors) take(g, n, length int) int {
	from := cs[g].at + g*(length/2+4099)
	cs[g].at += n
	return from
}

// mixed reads keys that are all cached, and overwrites one in every setEvery, if any.
// The length of keys is a power of two.
func mixed[K key](keys func() []K, setEvery int) workload[K] {
	return func(c cache[K]) func(context.Context, int, int) {
		keys := keys()
		for i, k := range keys {
			_, _ = c.get(context.Background(), k)
			if i%256 == 0 {
				c.settle()
			}
		}
		c.settle()
		var cs cursors
		return func(ctx context.Context, g, n int) {
			from, untilSet := cs.take(g, n, len(keys)), setEvery
			for i := from; i < from+n; i++ {
				k := keys[i&(len(keys)-1)]
				if untilSet--; untilSet == 0 {
					untilSet = setEvery
					c.set(k, 2)
				} else if _, err := c.get(ctx, k); err != nil {
					panic(err)
				}
			}
		}
	}
}

// full runs w on a cache that has been filled with other keys, and so must evict.
func full(capacity int, w workload[string]) workload[string] {
	return func(c cache[string]) func(context.Context, int, int) {
		for i := range capacity {
			c.set(strconv.Itoa(i), 1)
			c.settle()
		}
		return w(c)
	}
}

// missing asks a full cache for keys that it has never seen, so each is loaded and evicts.
func missing[K key](fill int, keyOf func(uint64) K) workload[K] {
	return func(c cache[K]) func(context.Context, int, int) {
		for i := range fill {
			c.set(keyOf(uint64(i)), 1)
		}
		c.settle()
		var used atomic.Uint64
		used.Store(uint64(fill))
		return func(ctx context.Context, _, n int) {
			end := used.Add(uint64(n))
			for i := end - uint64(n); i < end; i++ {
				if _, err := c.get(ctx, keyOf(i)); err != nil {
					panic(err)
				}
			}
		}
	}
}

func races() []race {
	// Twice the room, so that no sharded cache evicts.
	plain := settings{capacity: 2 * hotKeys}
	timed := settings{capacity: 2 * hotKeys, ttl: ttl}
	coarse := settings{capacity: 2 * hotKeys, ttl: ttl, coarse: true}
	small := settings{capacity: 10_000, ttl: ttl}
	hits := mixed(zipfNames, 0)
	misses := missing(3*small.capacity, func(i uint64) string { return strconv.FormatUint(i, 10) })
	type options = cortado.Options[string, uint64]
	return []race{
		{"hit", "Hit", "otter", 0.7, enter(plain, hits, field[string]()...)},
		{"hit-ttl", "Hit with an exact TTL", "otter", 0.9, enter(timed, hits, field[string]()...)},
		{"hit-coarse", "Hit with a coarse clock", "otter", 0.8, enter(coarse, hits, rivals[string]()...)},
		{"mixed", "75% reads, 25% Set", "otter", 1, enter(plain, mixed(zipfNames, 4), field[string]()...)},
		{"miss", "Miss with eviction", "otter", 1, enter(small, misses, field[string]()...)},
		{"lru", "Hit on the lru backend", "golang-lru", 1.3, enter(plain, hits,
			cortadoWith("cortado", options{Backend: lru.New[string, uint64]}), bareLRU[string]())},
		{"ristretto", "Hit on the ristretto backend", "ristretto", 1.3, enter(plain, hits,
			cortadoWith("cortado", options{Backend: ristretto.New[string, uint64]}), bareRistretto[string]())},
		{"ristretto-full", "Hit on the ristretto backend, once it is full", "ristretto", 1.3, enter(plain, full(plain.capacity, hits),
			cortadoWith("cortado", options{Backend: ristretto.New[string, uint64]}), bareRistretto[string]())},
		{"features", "Hit with a TTL, refresh-ahead, stale fallback, tags and statistics", "TTL only", 0, enter(timed, hits,
			cortadoWith("cortado", options{
				RefreshAfter: ttl / 2, StaleIfError: ttl, RecordStats: true,
				Tags: func(string, uint64) []string { return []string{"all"} },
			}), cortadoWith("TTL only", options{}))},
	}
}

func hotKeyRace() race {
	one := func() []string { return names(1) }
	return race{"hot-key", "One hot key", "otter", 0, enter(settings{capacity: 1000, ttl: ttl}, mixed(one, 0), field[string]()...)}
}

// scaleRaces returns a hit and a miss on a full cache of the given size.
func scaleRaces(entries int) (hit, miss race) {
	s := settings{capacity: entries, ttl: ttl}
	hits := func(c cache[uint64]) func(context.Context, int, int) {
		for k := range entries {
			c.set(uint64(k), 1)
		}
		return mixed(func() []uint64 { return zipf(entries) }, 0)(c)
	}
	misses := missing(2*entries, func(i uint64) uint64 { return i })
	return race{fmt.Sprint("hit-", entries), "Hit", "otter", 0, enter(s, hits, rivals[uint64]()...)},
		race{fmt.Sprint("miss-", entries), "Miss with eviction", "otter", 0, enter(s, misses, rivals[uint64]()...)}
}

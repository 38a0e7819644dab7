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
	target    float64 // what we aim for, which -only prints; 0 means nothing
	crowds    []int   // the numbers of goroutines to run it with
	runners   []runner
}

// A runner builds and fills its cache. work then makes n calls as goroutine g.
type runner struct {
	name  string
	ready func() (work func(ctx context.Context, g, n int), done func())
}

const (
	hotKeys  = 1 << 16 // distinct keys in the hit workloads
	fewKeys  = 11_000  // and in those of the small set
	requests = 1 << 20 // the length of a sequence of requests, which repeats
	ttl      = time.Hour

	ownBaseline = "TTL only" // the contender of a race that has no peer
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

// zipfNames returns requests for n string keys.
func zipfNames(n int) func() []string {
	return sync.OnceValue(func() []string {
		distinct, keys := names(n), make([]string, requests)
		for i, rank := range zipf(n) {
			keys[i] = distinct[rank]
		}
		return keys
	})
}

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
				untilSet--
				if untilSet == 0 {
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

// missing gives a full cache keys that it has never seen, so each evicts. It asks
// for them, or with set it sets them.
func missing[K key](fill int, keyOf func(uint64) K, set bool) workload[K] {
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
				if set {
					c.set(keyOf(i), 1)
				} else if _, err := c.get(ctx, keyOf(i)); err != nil {
					panic(err)
				}
			}
		}
	}
}

func races() []race {
	// At least twice the room, so that no sharded cache evicts.
	plain := settings{capacity: 2 * hotKeys}
	timed := settings{capacity: 2 * hotKeys, ttl: ttl}
	coarse := settings{capacity: 2 * hotKeys, ttl: ttl, coarse: true}
	few, fewTimed := settings{capacity: 1 << 15}, settings{capacity: 1 << 15, ttl: ttl}
	small := settings{capacity: 10_000, ttl: ttl}
	slow := settings{capacity: 10_000, ttl: ttl, delay: 200 * time.Microsecond}

	keys := zipfNames(hotKeys)
	hits, fewHits := mixed(keys, 0), mixed(zipfNames(fewKeys), 0)
	misses, sets := missing(3*small.capacity, decimal, false), missing(3*small.capacity, decimal, true)
	readers, writers := []int{1, 2}, []int{1, 2, 64}
	type options = cortado.Options[string, uint64]
	return []race{
		{"hit", "Hit", "otter", 0.55, readers, enter(plain, hits, field[string]()...)},
		{"hit-ttl", "Hit with an exact TTL", "otter", 0.75, readers, enter(timed, hits, field[string]()...)},
		{"few", "Hit on a small set", "otter", 0.65, readers, enter(few, fewHits, rivals[string]()...)},
		{"few-ttl", "Hit on a small set, with an exact TTL", "otter", 0.85, readers, enter(fewTimed, fewHits, rivals[string]()...)},
		{"hit-coarse", "Hit with a coarse clock", "otter", 0.8, readers, enter(coarse, hits, rivals[string]()...)},
		{"mixed", "75% reads, 25% Set", "otter", 1, writers, enter(timed, mixed(keys, 4), field[string]()...)},
		{"set", "Set of new keys", "otter", 0.8, writers, enter(small, sets, field[string]()...)},
		{"miss-inline", "Miss with Inline", "otter", 0.85, writers, enter(small, misses,
			append([]contender[string]{cortadoWith("cortado", options{Inline: true})}, otters[string]()...)...)},
		{"miss", "Miss", "otter", 1.6, writers, enter(small, misses, field[string]()...)},
		{"miss-slow", "Miss with a 200 µs loader", "otter", 1.25, []int{1024}, enter(slow, misses, rivals[string]()...)},
		{"lru", "Hit on the lru backend", "golang-lru", 1.3, readers, enter(plain, hits,
			cortadoWith("cortado", options{Backend: lru.New[string, uint64]}), bareLRU[string]())},
		{"ristretto", "Hit on the ristretto backend", "ristretto", 1.3, readers, enter(plain, hits,
			cortadoWith("cortado", options{Backend: ristretto.New[string, uint64]}), bareRistretto[string]())},
		{"ristretto-full", "Hit on the ristretto backend, once it is full", "ristretto", 1.3, readers, enter(plain, full(plain.capacity, hits),
			cortadoWith("cortado", options{Backend: ristretto.New[string, uint64]}), bareRistretto[string]())},
		{"features", "Hit with a TTL, refresh-ahead, stale fallback, tags and statistics", ownBaseline, 0, readers, enter(timed, hits,
			cortadoWith("cortado", options{
				RefreshAfter: ttl / 2, StaleIfError: ttl, RecordStats: true,
				Tags: func(string, uint64) []string { return []string{"all"} },
			}), cortadoWith(ownBaseline, options{}))},
	}
}

func decimal(i uint64) string { return strconv.FormatUint(i, 10) }

// handOffRace shows what a miss pays for running its loader on another goroutine.
func handOffRace() race {
	small := settings{capacity: smallSize, ttl: ttl}
	contenders := []contender[string]{
		ours[string](),
		cortadoWith("cortado with `Inline`", cortado.Options[string, uint64]{Inline: true}),
		inGoroutine("The floor: a goroutine and a wake-up, with no cache", noCache(), 0),
	}
	for _, otter := range otters[string]() {
		contenders = append(contenders, inGoroutine("otter in a goroutine with a timeout, which is the same service", otter, time.Minute))
	}
	contenders = append(contenders, otters[string]()...)
	return race{"hand-off", "Miss", "otter", 0, []int{1, 2, 64}, enter(small, missing(3*smallSize, decimal, false), contenders...)}
}

func hotKeyRace() race {
	one := func() []string { return names(1) }
	return race{"hot-key", "One hot key", "otter", 0, []int{1, 2, 64}, enter(settings{capacity: 1000, ttl: ttl}, mixed(one, 0), field[string]()...)}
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
	misses := missing(2*entries, func(i uint64) uint64 { return i }, false)
	return race{fmt.Sprint("hit-", entries), "Hit", "otter", 0, []int{2}, enter(s, hits, rivals[uint64]()...)},
		race{fmt.Sprint("miss-", entries), "Miss with eviction", "otter", 0, []int{1}, enter(s, misses, rivals[uint64]()...)}
}

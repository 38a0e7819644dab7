package policy

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

const (
	// watched is about the fewest keys that a large cache learns from.
	watched = 4096

	// A review takes some microseconds, so in a small cache it waits for several ticks.
	reviewTicks      = 2
	reviewInsertions = 64

	tickFraction = 1 << 16 // progress counts in these parts of a tick
)

// Common is what the policies of one cache's shards share: the clock, and what they
// have learned about the traffic. The zero value is ready to use, and it is safe for
// concurrent use.
type Common struct {
	clock atomic.Uint32 // the tick; every hit loads it
	odds  atomic.Pointer[odds]
	_     index.CacheLine

	balance balance
	costs   atomic.Pointer[costs]
	_       index.CacheLine

	progress atomic.Uint64
	ticking  sync.Mutex // held while the clock moves
}

func (c *Common) now() tick { return tick(c.clock.Load()) }

// Touch records a use of e. It takes no lock. Only the first use in a tick counts, so
// most calls write nothing, and that check is small enough to be inlined.
func (c *Common) Touch(e *entry.Header) {
	const tickShift = placeBits + countBits
	if (atomic.LoadUint32(&e.Usage)^c.clock.Load()<<tickShift)>>tickShift != 0 {
		c.countUse(e)
	}
}

func (c *Common) countUse(e *entry.Header) {
	old := wordOf(e) // before the clock, so that it is not in its future
	now := c.now()
	past := old.usage()
	if past.age(now) == 0 || old.place() == aside {
		return
	}
	next := past.use(now)
	counted := atomic.CompareAndSwapUint32(&e.Usage, uint32(old), uint32(newWord(next, old.place())))
	if counted {
		c.odds.Load().observe(e.Hash, past, next, now)
	}
}

// advance moves the clock on by so many ticks, which may be less than one. entries is
// about how many the cache has, and perTick how many insertions make a tick. The odds
// are learned from the first tick at which the cache is not roomy.
func (c *Common) advance(ticks float64, entries int, perTick float64, roomy bool) {
	by := uint64(ticks * tickFraction)
	total := c.progress.Add(by)
	whole := total/tickFraction - (total-by)/tickFraction
	if whole == 0 {
		return
	}
	c.ticking.Lock()
	defer c.ticking.Unlock()
	o := c.odds.Load()
	if o == nil && !roomy && entries >= turnover/2 { // a tiny cache has nothing to learn from
		o = &odds{reviewed: c.now()}
		c.odds.Store(o)
	}
	for range whole {
		o.open(c.now()+1, sampling(max(entries, int(perTick*turnover))))
		c.clock.Add(1)
	}
	now := c.now()
	if o != nil && now-o.reviewed >= reviewTicks && float64(now-o.reviewed)*perTick >= reviewInsertions {
		o.review(now)
	}
}

// sampling returns the mask that picks the keys to learn from, in a cache of so many entries.
func sampling(entries int) uint32 { return 1<<bits.Len(uint(entries/watched/2)) - 1 }

// picks reports whether mask picks the key with this hash. It mixes the hash, whose
// own bits already choose the shard, the bucket and the tag.
func picks(mask, hash uint32) bool { return hash*0x9e3779b1>>12&mask == 0 }

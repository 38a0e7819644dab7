package policy

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A load time is kept as a grade: there are four for each doubling, from 1 at a
// microsecond. Grade 0 means that the time is unknown.
const (
	grades            = 128
	gradesPerDoubling = 4
)

// SetLoadTime records how long a new entry took to load, if it keeps a cost.
func SetLoadTime(h *entry.Header, took time.Duration) {
	doublings := math.Log2(max(1, float64(took)/float64(time.Microsecond)))
	h.SetCost(entry.Cost{Grade: uint8(1 + min(grades-2, math.Round(gradesPerDoubling*doublings)))})
}

// LoadTime returns about how long an entry took to load, or 0 if that is unknown.
func LoadTime(h *entry.Header) time.Duration {
	if h.Cost().Grade == 0 {
		return 0
	}
	return time.Microsecond * time.Duration(math.Round(math.Exp2(float64(h.Cost().Grade-1)/gradesPerDoubling)))
}

const (
	// A load time stops counting in an entry's favour when the entry has been idle for
	// costIdle, or was loaded costLife ago. So a slow moment pins nothing for long.
	costIdle = 6 * turnover
	costLife = 32 * turnover

	maxDoublings = 7   // by which a cost can differ from the usual
	pairMemory   = 512 // the pairs of loads over which evidence fades to a third
	priorSpread  = 50  // the weight of the guess that a key's load time is steady, in squared grades

	// Until there have been about firstPairs, so many doublings are put down to chance.
	firstDoubt = 3
	firstPairs = 20
)

// costs turns an entry's load time into what its next miss is expected to cost.
//
// A load can be slow because of its key, or by chance. To tell which, costs compares
// two loads of the same key. Its trust is how well the two times agree (Lin's
// concordance): 1 if slow keys are always slow, and 0 if it is noise or a slow spell.
type costs struct {
	factors [grades]atomic.Uint32 // of float32; relative to a usual load

	mu     sync.Mutex          // guards the fields below
	latest [4 * watched]uint32 // by hash: a watched key's hash, with its grade in the low byte
	seen   [grades]float64
	loads  int

	// Fading sums over pairs of grades: of the pairs, the grades, their squares, and their products.
	n, sum, squares, products float64
}

// observe records a load of the key with this hash.
func (c *costs) observe(hash uint32, grade uint8) {
	c.mu.Lock()
	defer c.mu.Unlock()
	slot := &c.latest[hash%uint32(len(c.latest))]
	if *slot != 0 && *slot>>8 == hash>>8 {
		const keep = 1 - 1.0/pairMemory
		x := float64(uint8(*slot))
		y := float64(grade)
		c.n = keep*c.n + 1
		c.sum = keep*c.sum + (x+y)/2
		c.squares = keep*c.squares + (x*x+y*y)/2
		c.products = keep*c.products + x*y
	}
	*slot = hash&^0xff | uint32(grade)
	c.seen[grade]++
	c.loads++
	isPowerOfTwo := c.loads&(c.loads-1) == 0
	if isPowerOfTwo || c.loads%64 == 0 {
		c.reviewLocked()
	}
}

// reviewLocked works out the factors from the evidence so far.
func (c *costs) reviewLocked() {
	trust := 1.0
	if c.n > 0 {
		centre := c.sum * c.sum / c.n
		trust = (c.products - centre + priorSpread) / (c.squares - centre + priorSpread)
		trust = min(1, max(0, (trust-0.2)/0.7)) // near either end is that end, but for chance
	}
	var loads, usual, mean float64
	for grade, n := range c.seen {
		loads += n
		usual += n * float64(grade)
	}
	usual /= loads
	doubt := firstDoubt * firstPairs / (firstPairs + c.n)
	for grade := 1; grade < grades; grade++ {
		doublings := (float64(grade) - usual) / gradesPerDoubling
		factor := math.Exp2(trust * math.Copysign(min(maxDoublings, max(0, math.Abs(doublings)-doubt)), doublings))
		c.factors[grade].Store(math.Float32bits(float32(factor)))
		mean += factor * c.seen[grade] / loads
		c.seen[grade] *= 15.0 / 16
	}
	c.factors[0].Store(math.Float32bits(float32(mean))) // an unknown time is taken to be the mean
}

// of returns the relative cost of missing an entry with this usage. A nil *costs says 1.
func (c *costs) of(cost entry.Cost, u usage, now tick) float64 {
	if c == nil {
		return 1
	}
	factor := float64(math.Float32frombits(c.factors[cost.Grade].Load()))
	if u.age(now) >= costIdle || uint16(now)-cost.Tick >= costLife {
		return min(1, factor)
	}
	return factor
}

// noteCost dates the load time of a new entry, and learns from it. An entry that has
// none takes that of old, which may be nil, since a miss of the key would still cost that.
func (p *Policy) noteCost(h, old *entry.Header) {
	cost := h.Cost()
	switch {
	case cost.Grade == 0 && old != nil && old.Cost().Grade != 0:
		h.SetCost(old.Cost())
		return
	case cost.Grade != 0 && picks(sampling(p.entries()), h.Hash):
		if p.costs.Load() == nil {
			first := new(costs)
			first.observe(0, cost.Grade)
			p.costs.CompareAndSwap(nil, first)
		}
		p.costs.Load().observe(h.Hash, cost.Grade)
	}
	h.SetCost(entry.Cost{Grade: cost.Grade, Tick: uint16(p.now())})
}

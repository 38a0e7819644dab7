package policy

import (
	"math"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/index"
)

// A key's class is a range of counts: used once, twice, three times, and so on
// upwards in wider steps. A band is a range of idle ages.
const (
	classes = 6
	bands   = len(bandStarts) - 1
	horizon = 8 * turnover // the age from which nothing is learned
)

var (
	classLimits = [classes]uint32{oneUse, 2 * oneUse, 28, 52, 100, maxCount}
	bandStarts  = [...]uint32{0, 1, 2, 3, 4, 6, 8, 11, 16, 22, 28, 34, 42, 52, 64, 84, 110, 150, 200, horizon}

	classOf, bandOf = func() (classOf [maxCount + 1]uint8, bandOf [horizon]uint8) {
		for count := 1; count < len(classOf); count++ {
			classOf[count] = classOf[count-1]
			if uint32(count) > classLimits[classOf[count]] {
				classOf[count]++
			}
		}
		for age := 1; age < len(bandOf); age++ {
			bandOf[age] = bandOf[age-1]
			if uint32(age) == bandStarts[bandOf[age]+1] {
				bandOf[age]++
			}
		}
		return classOf, bandOf
	}()
)

const (
	// evidenceLife is the ticks over which evidence fades to a third.
	evidenceLife = 5 * turnover

	// Until a class or band has had about this many reuses, it is taken to be like the others.
	priorReuses = 100
)

// odds learns how soon keys are used again, by their class and by how long they have
// been idle. It is a life table: of the keys that reached an age, how many were used at it.
//
// Ghosts are counted as well as entries, so what it learns does not depend on what
// the policy chose to keep, and it learns from hits while the cache is still filling.
// A nil *odds knows nothing.
type odds struct {
	// yields is the result: the most hits for each tick that keeping a key can bring.
	yields [classes][bands]atomic.Uint32 // of float32

	// scanning says that new keys have just stopped coming back, whatever the yields say.
	scanning atomic.Bool

	// For each of the latest ticks, the mask that picks the keys to watch. Every use
	// reads one, so they are kept apart from the counts, which the shards write.
	masks [horizon]atomic.Uint32
	_     index.CacheLine

	// The watched keys that were last used in each of those ticks, and the reuses
	// since the last review. Readers write to both.
	idle   [horizon][classes]atomic.Int32
	reuses [classes][bands]atomic.Int32

	// The evidence, which is review's alone.
	reviewed             tick
	used, waited         [classes][bands]float64 // reuses, and ticks spent idle
	newRates             [bands]float64          // of the keys used once, at the last review
	newUsed, newExpected float64                 // their latest reuses, and what those rates foretold
}

// open starts the counts of a tick that is about to begin.
func (o *odds) open(at tick, mask uint32) {
	if o == nil {
		return
	}
	for class := range classes {
		o.idle[at%horizon][class].Store(0)
	}
	o.masks[at%horizon].Store(^mask) // so that a tick which was never opened watches nothing
}

// watches reports whether a key that was used at this tick is counted.
func (o *odds) watches(at tick, hash uint32) bool { return picks(^o.masks[at%horizon].Load(), hash) }

// observe records that a key's usage has gone from past, which is 0 for an unknown key, to next.
func (o *odds) observe(hash uint32, past, next usage, now tick) {
	if o == nil {
		return
	}
	if age := past.age(now); past != 0 && age < horizon && o.watches(now-tick(age), hash) {
		class := classOf[past.count()]
		o.idle[(now-tick(age))%horizon][class].Add(-1)
		o.reuses[class][bandOf[age]].Add(1)
	}
	if o.watches(now, hash) {
		o.idle[now%horizon][classOf[next.count()]].Add(1)
	}
}

// yield returns the hits for each tick that keeping a key with this usage can bring.
func (o *odds) yield(u usage, now tick) float64 {
	age := u.age(now)
	if o == nil || age >= horizon {
		return 0
	}
	return float64(math.Float32frombits(o.yields[classOf[u.count()]][bandOf[age]].Load()))
}

// hopeful reports whether the yields of new keys can be relied on.
func (o *odds) hopeful() bool { return o != nil && !o.scanning.Load() }

// review adds what has happened since the last one to the evidence, and works out the yields.
func (o *odds) review(now tick) {
	ticks := float64(now - o.reviewed)
	o.reviewed = now
	fade := math.Exp(-ticks / evidenceLife)
	o.newUsed, o.newExpected = o.newUsed/2, o.newExpected/2
	for band := 1; band < bands; band++ {
		var keys [classes]int32
		for age := bandStarts[band]; age < bandStarts[band+1]; age++ {
			c := &o.idle[(now-1-tick(age))%horizon]
			for class := range keys {
				keys[class] += c[class].Load()
			}
		}
		for class := range classes {
			var reuses int32
			if o.reuses[class][band].Load() != 0 {
				reuses = o.reuses[class][band].Swap(0)
			}
			o.used[class][band] = fade*o.used[class][band] + float64(reuses)
			// The keys that were used again had been waiting too, for half of the time.
			span := min(ticks, float64(bandStarts[band+1]-bandStarts[band]))
			waited := ticks*float64(max(0, keys[class])) + float64(reuses)*(span-1)/2
			o.waited[class][band] = fade*o.waited[class][band] + waited
			if class == 0 {
				o.newUsed += float64(reuses)
				o.newExpected += waited * o.newRates[band]
			}
		}
	}
	rates := o.rates()
	o.newRates = rates[0]
	o.scanning.Store(o.newUsed < o.newExpected/4)
	for class := range classes {
		for band, yield := range bestYields(&rates[class]) {
			o.yields[class][band].Store(math.Float32bits(float32(yield)))
		}
	}
}

// rates returns the chance that an idle key is used in a tick. Where evidence is thin,
// it leans on the guess that the chance is in step with the count, and that age
// affects every class alike.
func (o *odds) rates() (rates [classes][bands]float64) {
	var used, expected [bands]float64
	var allUsed, allExpected float64
	for band := 1; band < bands; band++ {
		for class, count := range classLimits {
			used[band] += o.used[class][band]
			expected[band] += o.waited[class][band] * float64(count)
		}
		allUsed += used[band]
		allExpected += expected[band]
	}
	if allUsed < 1e-3 {
		return rates
	}
	perCount := allUsed / (allExpected + 1)
	for band := 1; band < bands; band++ {
		atAge := perCount * (used[band] + priorReuses) / (expected[band]*perCount + priorReuses)
		for class, count := range classLimits {
			rates[class][band] = (o.used[class][band] + priorReuses) / (o.waited[class][band] + priorReuses/(atAge*float64(count)))
		}
	}
	for class := range rates { // a use in the same tick leaves no trace
		rates[class][0] = rates[class][1]
	}
	return rates
}

// bestYields returns, for a key in each band, the hits for each tick held if it is
// kept until the best age to give up at. So a key in a loop is worth keeping even
// while its next use is far off.
func bestYields(rates *[bands]float64) (yields [bands]float64) {
	var held, half [bands]float64 // the ticks that a key stays in a band, from its start and from its middle
	for band, rate := range rates {
		width := float64(bandStarts[band+1] - bandStarts[band])
		held[band] = stay(width, rate)
		half[band] = stay((width+1)/2, rate)
	}
	for from := range bands {
		hits, ticks, bestHits, bestTicks := 0.0, 0.0, 0.0, 1.0
		for band, in := from, half[from]; band < bands; band++ {
			if band > from {
				in = (1 - hits) * held[band]
			}
			hits += in * rates[band]
			ticks += in
			if hits*bestTicks > bestHits*ticks {
				bestHits, bestTicks = hits, ticks
			}
		}
		yields[from] = bestHits / bestTicks
	}
	return yields
}

// stay returns about how long a key stays idle, up to so many ticks, if it is used at this rate.
func stay(ticks, rate float64) float64 { return ticks / max(1+rate*ticks/2, rate*ticks) }

package bench

import (
	"math"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// groups is how many parts the keys are split into, by hash. How much the parts
// differ shows how much a figure would change with other keys of the same kind.
const groups = 64

// grouped is an amount for each part.
type grouped [groups]float64

func (g *grouped) add(key uint64, amount float64) {
	g[trace.Mix(key)%groups] += amount // sampling goes by the high bits
}

func (g *grouped) sum() (total float64) {
	for _, amount := range g {
		total += amount
	}
	return total
}

// spread returns two standard errors of the difference between the sums of g and other.
func (g *grouped) spread(other *grouped) float64 {
	mean, squares := (g.sum()-other.sum())/groups, 0.0
	for i := range groups {
		d := g[i] - other[i] - mean
		squares += d * d
	}
	return 2 * math.Sqrt(squares*groups/(groups-1))
}

// tally is the misses of one replay.
//
// Every figure is worked out from misses, not hits. A sample that happens to have,
// or lack, a very popular key is far off in its hits, but hardly in its misses.
type tally struct {
	misses grouped
	weight float64 // of the misses

	confirmed bool    // the replay has been repeated
	drift     float64 // the most points by which a repeat differed
}

func (t *tally) miss(key uint64, weight int64) {
	t.misses.add(key, 1)
	t.weight += float64(weight)
}

func percentLeft(missed, of float64) float64 { return 100 * max(0, of-missed) / of }

func (s *study) percent(t *tally) float64      { return percentLeft(t.misses.sum(), s.log.Fair) }
func (s *study) bytesPercent(t *tally) float64 { return percentLeft(t.weight, s.log.FairWeight) }

func (s *study) percentOfHits(hits int) float64 {
	if hits == 0 {
		return 0
	}
	return percentLeft(float64(s.oracle.Requests-hits), s.log.Fair)
}

// spread returns two standard errors, in points, of the difference between two tallies.
func (s *study) spread(a, b *tally) float64 {
	return 100 * a.misses.spread(&b.misses) / s.log.Fair
}

// noise returns the points by which two replays must differ not to tie: what other
// keys might change, what repeats did change, and at least a hundredth of the misses.
func (s *study) noise(a, b *tally) float64 {
	return max(s.spread(a, b), 2*(a.drift+b.drift), (100-max(s.percent(a), s.percent(b)))/100)
}

func (s *study) beats(a, b *tally) bool { return s.percent(a)-s.percent(b) > s.noise(a, b) }

// samplingError returns the points by which a sample's hit ratio may be off.
func (s *study) samplingError(t *tally) float64 {
	return s.spread(t, new(tally)) * math.Sqrt(1-s.log.Rate)
}

// scaleDown returns the capacity that stands for size in the sample.
func (s *study) scaleDown(size int64) int64 {
	if s.log.Rate == 1 {
		return size
	}
	return max(1, int64(math.Round(float64(size)*s.log.Rate)))
}

func (s *study) scaleUp(n int64) int64 {
	if s.log.Rate == 1 {
		return n
	}
	return int64(min(float64(n)/s.log.Rate, math.MaxInt64/2))
}

// leastEntries is the smallest scaled-down cache that still behaves like the whole one.
const leastEntries = 100

func (s *study) tooSmall(size int64) bool {
	return s.log.Rate < 1 && s.scaleDown(size)/leastEntries < s.oracle.Footprint/int64(s.oracle.Stored)
}

package trace

import (
	"cmp"
	"maps"
	"math"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// A log that does not fit in memory is sampled by key: a key is kept, with all of
// its events, if its hash is under a threshold. The threshold comes down whenever
// the sample outgrows its room. A cache scaled down by the same share then behaves
// much as the whole one would (Waldspurger and others, "Efficient MRC Construction
// with SHARDS", 2015).

const (
	minMemory  = 100_000_000
	baseMemory = 50_000_000 // the program itself, and its buffers
	liveShare  = 0.6        // of the rest; the collector needs the remainder

	// BytesPerKey covers one key in the largest of the caches that are replayed.
	BytesPerKey = 320

	checkEvery = 1 << 12 // events kept between looks at the memory
	leastRate  = 1e-7
)

// Mix spreads keys, which may be consecutive numbers, evenly over 64 bits. It is
// the finalizer of SplitMix64.
func Mix(key uint64) uint64 {
	key += 0x9e3779b97f4a7c15
	key = (key ^ key>>30) * 0xbf58476d1ce4e5b9
	key = (key ^ key>>27) * 0x94d049bb133111eb
	return key ^ key>>31
}

// within reports whether a hash is among the lowest, which make up a share of all.
func within(hash uint64, share float64) bool { return float64(hash>>11) < share*(1<<53) }

type sampler struct {
	rate     float64 // the share of the keys that is kept
	budget   float64 // bytes, or 0 for no limit
	limit    int     // of events
	distinct census

	// Of all events, kept or not.
	earliest, latest time.Duration
	weighed, weight  float64 // the requests that have a weight, and its sum
	statedWeight     float64 // their mean weight, if the input is a sample that gives it
}

func newSampler(opts Options) sampler {
	return sampler{
		rate: cmp.Or(opts.Sample, 1), budget: liveShare * float64(max(0, opts.Memory-baseMemory)), limit: MaxRequests,
		distinct: census{share: 1, hashes: map[uint64]bool{}}, earliest: math.MaxInt64,
	}
}

func (s *sampler) holds(key uint64, op Op) bool { return within(Mix(key), s.rate) || op == Clear }

// admit reports whether e is in the sample, and if so has made room for it.
func (l *reader) admit(e event) (bool, error) {
	l.distinct.see(Mix(e.key))
	if !l.holds(e.key, e.op) {
		return false, nil
	}
	if n := len(l.Keys); n%checkEvery != 0 && n < cap(l.Keys) {
		return true, nil
	}
	for len(l.Keys) >= l.mostEvents() {
		if err := l.thin(); err != nil {
			return false, fatal{err}
		}
	}
	if n := len(l.Keys); n == cap(l.Keys) {
		// append grows by a quarter, which copies a long trace five times over.
		l.rebuild(nil, min(max(2*n, 64), l.mostEvents()))
	}
	return l.holds(e.key, e.op), nil
}

// mostEvents returns how many events fit beside one cache of the sample's keys.
func (l *reader) mostEvents() int {
	if l.budget == 0 {
		return l.limit
	}
	left := l.budget - l.distinct.estimate()*l.rate*BytesPerKey
	return int(min(left/float64(l.bytesPerEvent()), float64(l.limit)))
}

// bytesPerEvent counts the columns, and what is built from them for a replay.
func (l *Log) bytesPerEvent() int {
	n, requested := 8+5, 8 // the key, and the optimum's link to the next event
	if l.Weights != nil {
		n, requested = n+8+17, requested+8 // the optimum's list of reuses
	}
	if l.Ops != nil {
		n += 1 + requested
	}
	if l.Times != nil {
		n += 8 + 8 // sorting needs a spare column
	}
	if l.Loads != nil {
		n += 8
	}
	return n
}

// thin drops a quarter of the sample's keys.
func (l *reader) thin() error {
	switch {
	case l.budget == 0:
		return option.Errorf("more than the limit of %d requests; set %s to have the trace sampled", l.limit, optMemory)
	case l.opts.Sample != 0:
		return option.Errorf("%s %v does not fit in %s, or in %d requests; raise the one, or lower or leave out the other",
			optSample, l.opts.Sample, optMemory, l.limit)
	case l.rate < leastRate:
		return option.Errorf("no sample of the keys fits in %s; raise it, or replay a part of the trace", optMemory)
	}
	l.resample(l.rate * 0.75)
	return nil
}

func (l *reader) resample(rate float64) {
	l.rate = rate
	l.rebuild(l.Where(func(i int) bool { return l.holds(l.Keys[i], l.Op(i)) }), len(l.Keys))
}

// settleSample makes a sample no larger than it need be. More keys than this would
// take longer to replay, and hardly change the result.
func (l *reader) settleSample() {
	const plenty = 250_000
	if rate := plenty / l.distinct.estimate(); l.opts.Sample == 0 && l.rate < 1 && rate < l.rate {
		l.resample(rate)
	}
}

// census estimates the number of distinct keys, to about 2%, from a share of their hashes.
type census struct {
	share  float64
	hashes map[uint64]bool
}

func (c *census) see(hash uint64) {
	if within(hash, c.share) {
		c.hashes[hash] = true
	}
	if len(c.hashes) > 1<<13 {
		c.share /= 2
		maps.DeleteFunc(c.hashes, func(hash uint64, _ bool) bool { return !within(hash, c.share) })
	}
}

func (c *census) estimate() float64 { return float64(len(c.hashes)) / c.share }

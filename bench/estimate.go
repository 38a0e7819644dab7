package bench

import (
	"math"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// groups is how many parts the keys are split into, by hash. How much the parts
// differ shows how much a figure would change with other keys of the same kind.
const groups = 64

func groupOf(key uint64) int { return int(trace.Mix(key) % groups) } // sampling goes by the high bits

// grouped is an amount for each part.
type grouped [groups]float64

func (g *grouped) add(key uint64, amount float64) { g[groupOf(key)] += amount }

func (g *grouped) sum() (total float64) {
	for _, amount := range g {
		total += amount
	}
	return total
}

// spread returns two standard errors of the difference between the sums of g and other.
// It compares each group with the next, and not with the mean, since in a survey the
// first groups have slightly more popular keys by design.
func (g *grouped) spread(other *grouped) float64 {
	squares := 0.0
	for i := 1; i < groups; i++ {
		d := (g[i] - other[i]) - (g[i-1] - other[i-1])
		squares += d * d / 2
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

	byTime [stretches]float64 // the misses in equal parts of the log; not on the clock

	// Only a replay on the clock has these.
	loads  grouped
	waits  grouped // seconds, by all callers
	atPeak int     // loads, in the busiest window

	confirmed bool    // the replay has been repeated
	drift     float64 // the most points by which a repeat differed
}

func (t *tally) miss(key uint64, weight int64) {
	t.misses.add(key, 1)
	t.weight += float64(weight)
}

// percent returns the hits of a setting in this study alone. In a sample it may be below 0.
func (s *study) percent(of setting) float64 { return s.percentIn(s.tally(of)) }

func (s *study) percentIn(t *tally) float64 { return 100 * (s.log.Fair - t.misses.sum()) / s.log.Fair }

func (s *study) percentOfHits(hits int) float64 {
	if hits == 0 {
		return 0
	}
	return 100 * max(0, s.log.Fair-float64(s.oracle.Requests-hits)) / s.log.Fair
}

// result returns the figures of a setting for the whole trace.
//
// A survey gives only how they differ from those of its anchor, a setting that the whole
// trace is replayed with too. What its keys get wrong in both cancels out.
func (s *study) result(of setting) Replay {
	if s.whole != nil && of == s.anchor {
		return s.whole.result(of)
	}
	r := s.figures(of)
	if s.whole != nil {
		from, exact := s.figures(s.anchor), s.whole.figures(s.anchor)
		r.Percent += exact.Percent - from.Percent
		r.Bytes += exact.Bytes - from.Bytes
		r.MeanWait += exact.MeanWait - from.MeanWait
		r.MeanLoads += exact.MeanLoads - from.MeanLoads
		// A survey's longer window flattens a short peak, such as the cold start that all settings share.
		if r.PeakLoads >= from.PeakLoads {
			r.PeakLoads = max(r.PeakLoads, exact.PeakLoads)
		} else {
			r.PeakLoads *= exact.PeakLoads / from.PeakLoads
		}
	}
	r.Percent, r.Bytes = min(max(0, r.Percent), 100), min(max(0, r.Bytes), 100)
	r.Waiting, r.MeanWait = 100-r.Percent, max(0, r.MeanWait)
	r.MeanLoads = max(0, r.MeanLoads)
	r.PeakLoads = max(r.PeakLoads, r.MeanLoads)
	r.Error = 100 * s.samplingError(of, func(t *tally) *grouped { return &t.misses }) / s.log.Fair
	if s.whole != nil && s.log.Rate == s.whole.log.Rate { // it has all of the keys, for some of the time
		r.Error = math.Hypot(s.stretchError(of), s.whole.result(s.anchor).Error)
	}
	r.LoadsError = s.perSecond(s.samplingError(of, func(t *tally) *grouped { return &t.loads }))

	scaling := s.scalingError(of)
	if s.whole != nil {
		scaling = max(scaling, s.scalingError(s.anchor))
	}
	r.Error += scaling
	r.LoadsError += s.perSecond(scaling / 100 * s.log.Fair)
	return r
}

// figures returns what a setting comes to in this study alone.
func (s *study) figures(of setting) Replay {
	t := s.tally(of)
	r := Replay{
		TTL: of.ttl, RefreshAfter: of.refreshAfter, Percent: s.percentIn(t),
		MeanWait: time.Duration(t.waits.sum() / s.log.Fair * float64(time.Second)), MeanLoads: s.perSecond(t.loads.sum()),
	}
	if s.log.Weights != nil {
		r.Bytes = 100 * (s.log.FairWeight - t.weight) / s.log.FairWeight
	}
	if s.log.Times != nil {
		r.PeakLoads = float64(t.atPeak) / s.log.Rate / s.peakWindow().Seconds()
	}
	return r
}

func (s *study) perSecond(loads float64) float64 {
	if s.log.Times == nil {
		return 0
	}
	return loads / s.log.Rate / s.log.Span.Seconds()
}

// samplingError returns how far the sum of an amount may be off, since not every key was replayed.
func (s *study) samplingError(of setting, amount func(*tally) *grouped) float64 {
	own := amount(s.tally(of))
	if s.whole == nil {
		return own.spread(new(grouped)) * math.Sqrt(1-s.log.Rate)
	}
	ofSurvey := own.spread(amount(s.tally(s.anchor))) * math.Sqrt(1-s.share)
	ofSample := own.spread(new(grouped)) * math.Sqrt(s.share*(1-s.whole.log.Rate))
	return math.Hypot(ofSurvey, ofSample)
}

// scalingError returns the points by which a backend may act otherwise on a part of the trace.
//
// No choice of keys shows this error, since every part is off in the same way. So it is an
// allowance, from comparing parts of public traces with the whole. An LRU scales down well.
// Ristretto does not: it hears of uses in batches of a fixed size, and forgets its counts at
// fixed numbers of entries. A backend that is not known gets as much as ristretto.
func (s *study) scalingError(of setting) float64 {
	whole, replayed := s, s.log.Rate
	if s.whole != nil {
		whole, replayed = s.whole, s.share*s.whole.log.Rate
	}
	if replayed == 1 {
		return 0
	}
	most := 6.0
	switch s.Backends[of.backend].Name {
	case "lru":
		most = 0.5
	case defaultBackend:
		most = 1
	}
	// The fewer hits a cache loses by evicting, the less its policy matters.
	const muchLost = 12 // points
	unlimited := whole.percentOfHits(s.oracle.Achievable)
	if of.onClock {
		unlimited = s.percent(of.unlimited())
	}
	return most * (1 - replayed) * min(1, max(0, unlimited-s.percent(of))/muchLost)
}

// stretchError returns the points by which other stretches of the trace might change a result.
func (s *study) stretchError(of setting) float64 {
	const studentT = 2.4 // for 19 in 20, with so few
	own, anchor := s.tally(of), s.tally(s.anchor)
	mean, squares := (own.misses.sum()-anchor.misses.sum())/stretches, 0.0
	for i := range stretches {
		d := own.byTime[i] - anchor.byTime[i] - mean
		squares += d * d
	}
	return 100 * studentT * math.Sqrt(squares*stretches/(stretches-1)) / s.log.Fair
}

// noise returns the points by which two replays must differ not to tie: what other keys or
// scaling down might change, what repeats did change, and at least a hundredth of the misses.
func (s *study) noise(a, b setting) float64 {
	ta, tb := s.tally(a), s.tally(b)
	ofPart := 100*ta.misses.spread(&tb.misses)/s.log.Fair + max(s.scalingError(a), s.scalingError(b))
	return max(ofPart, 2*(ta.drift+tb.drift), (100-max(s.percent(a), s.percent(b)))/100)
}

func (s *study) beats(a, b setting) bool { return s.percent(a)-s.percent(b) > s.noise(a, b) }

// scaleDown returns the capacity that stands for size in the sample.
func (s *study) scaleDown(size int64) int64 {
	if s.log.Rate == 1 || size == cortado.Unbounded {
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
	return s.log.Rate < 1 && s.scaleDown(size)/leastEntries < s.meanWeight()
}

func (s *study) meanWeight() int64 { return max(1, s.oracle.Footprint/int64(max(1, s.oracle.Stored))) }

package bench

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/optimum"
	"github.com/cortado-cache/cortado/bench/internal/option"
)

// HitsResult is the hit ratios on one trace. One goroutine replays it through a
// cold cache, calling GetIfPresent and then, on a miss, Set, unless the request failed.
type HitsResult struct {
	Trace    string     `json:"trace"`
	About    string     `json:"about"`
	Requests int        `json:"requests"`
	Distinct int        `json:"distinct_keys"` // of the requests; an estimate if there is a Sample
	Weighted bool       `json:"weighted"`      // sizes are then total weights; hits still count requests
	Sizes    []int64    `json:"sizes"`
	Backends []HitCurve `json:"backends"`

	// Optimum is a percentage for each size that no policy can beat. It is Belady's
	// optimum with bypass, or if Weighted, an upper bound that may be out of reach.
	Optimum []float64 `json:"optimum_percent"`

	// Achievable is the percentage of hits in a cache that never evicts or expires.
	Achievable float64 `json:"achievable_percent"`

	// Noise has, for each size, the lead in points that the best backend needs over
	// the next before it is more than a tie.
	Noise []float64 `json:"noise_points,omitempty"`

	// Error has, for each size, the greatest of the backends' errors. It is nil
	// if every key was replayed: there is no Sample, and the trace is short or Sizes were given.
	Error []float64 `json:"error_points,omitempty"`

	Lines    Lines    `json:"lines,omitzero"`     // for a trace from ReadTrace
	Warnings []string `json:"warnings,omitempty"` // signs that the figures may mislead
	Sample   *Sample  `json:"sample,omitempty"`   // nil if every key was read

	// These are nil for the generated workloads. Expiry needs a trace with times, and
	// KeepSlow needs load times and the default backend.
	Verdict  *Verdict         `json:"verdict,omitempty"`
	Expiry   *Expiry          `json:"expiry,omitempty"`
	KeepSlow []KeepSlowResult `json:"keep_slow,omitempty"`
}

// HitCurve is one backend's percentage of hits at each size.
type HitCurve struct {
	Backend string    `json:"backend"`
	Percent []float64 `json:"percent"`
	Bytes   []float64 `json:"bytes_percent,omitempty"` // if Weighted, the share of the weight that hit

	// Error has, for each size, how many points Percent may be off. It is nil if HitsResult.Error is.
	Error []float64 `json:"error_points,omitempty"`
}

// Sample says that only some keys were replayed, through caches scaled down to
// match. All figures are scaled back up to stand for the whole trace.
type Sample struct {
	Rate float64 `json:"rate"` // the share of the keys

	// Error has, for each size, how many points the hit ratios may be off: about
	// 19 samples in 20 are closer than this.
	Error []float64 `json:"error_points"`
}

func (r *run) hits(ctx context.Context) error {
	traces := r.Traces
	if len(traces) == 0 {
		traces = Workloads()
	}
	for _, t := range traces {
		result, err := r.hitsOn(ctx, t)
		if err != nil {
			return err
		}
		r.report.Hits = append(r.report.Hits, result)
	}
	return nil
}

func (r *run) hitsOn(ctx context.Context, t Trace) (h HitsResult, err error) {
	r.Progress("hits: " + t.Name)
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s := &study{run: r, ctx: ctx, fail: fail, name: t.Name, log: t.events(), tallies: map[setting]*tally{}}
	if len(r.TTLs) > 0 && s.log.Times == nil {
		return h, option.Errorf("%s needs times, and %s has none that can be used; name their field with %s%s",
			option.Name("TTLs"), t.Name, option.Name("Time"), strings.Join(append([]string{""}, s.log.Warnings...), "\n"))
	}
	s.oracle, err = optimum.Of(ctx, s.log)
	if err != nil {
		return h, err
	}
	h = HitsResult{
		Trace: t.Name, About: t.About, Requests: s.log.Requests, Distinct: min(int(s.scaleUp(int64(s.oracle.Distinct))), s.log.Requests),
		Weighted: s.log.Weights != nil, Sizes: slices.Clone(r.Sizes), Achievable: s.percentOfHits(s.oracle.Achievable), Lines: Lines(s.log.Lines),
	}
	if len(h.Sizes) == 0 {
		h.Sizes = s.defaultSizes()
	}
	if len(r.Traces) > 0 {
		s.judge(&h)
		h.Sizes = ascending(append(h.Sizes, h.Verdict.Capacity))
	}
	s.drawCurves(&h)
	h.Warnings = slices.Concat(s.log.Warnings, s.doubts(h))
	return h, context.Cause(ctx)
}

// drawCurves fills in the figures for each size. Sizes that the user gave are never surveyed.
func (s *study) drawCurves(h *HitsResult) {
	for _, b := range s.Backends {
		h.Backends = append(h.Backends, HitCurve{Backend: b.Name})
	}
	part := s
	for _, size := range h.Sizes {
		part = s.forCurves(size, slices.Max(h.Sizes), part)
		part.addSize(h, size)
	}
	if s.log.Rate < 1 {
		h.Sample = &Sample{Rate: s.log.Rate, Error: h.Error}
	} else if slices.Max(h.Error) == 0 {
		h.Error = nil
		for i := range h.Backends {
			h.Backends[i].Error = nil
		}
	}
}

// addSize adds the figures for one size to h.
func (s *study) addSize(h *HitsResult, size int64) {
	whole := cmp.Or(s.whole, s)
	hits, err := s.oracle.Hits(s.ctx, whole.scaleDown(size))
	if err != nil {
		s.fail(err)
	}
	best := whole.percentOfHits(hits)
	h.Optimum = append(h.Optimum, best)

	ranked := s.rankBackends(setting{size: size})
	if len(ranked) > 1 {
		h.Noise = append(h.Noise, s.noise(ranked[0], ranked[1]))
	}
	worst := 0.0
	for _, with := range ranked {
		r, curve := s.result(with), &h.Backends[with.backend]
		if s.whole != nil {
			r.Percent = min(r.Percent, best)
		}
		curve.Percent, curve.Error = append(curve.Percent, r.Percent), append(curve.Error, r.Error)
		if h.Weighted {
			curve.Bytes = append(curve.Bytes, r.Bytes)
		}
		worst = max(worst, r.Error)
	}
	h.Error = append(h.Error, worst)
}

// rankBackends returns a setting on each backend, the most hits first.
func (s *study) rankBackends(with setting) []setting {
	ranked := make([]setting, len(s.Backends))
	for i := range ranked {
		ranked[i] = with
		ranked[i].backend = i
	}
	s.prepare("backends", ranked...)
	slices.SortStableFunc(ranked, func(a, b setting) int { return cmp.Compare(s.percent(b), s.percent(a)) })
	if len(ranked) > 1 && !s.isLong() && (with.onClock || s.whole == nil) {
		s.confirm(ranked[0], ranked[1])
	}
	return ranked
}

// confirm replays both twice more if the first has a small lead. A backend that hashes
// with a random seed can move by a few points from run to run, most of all on a short trace.
func (s *study) confirm(first, second setting) {
	const safeLead = 5
	if s.tally(first).confirmed || !s.beats(first, second) || s.percent(first)-s.percent(second) >= safeLead {
		return
	}
	s.tally(first).confirmed = true
	repeats := []setting{first, second, first, second}
	for i, again := range s.replay("close results", repeats) {
		t := s.tally(repeats[i])
		t.drift = max(t.drift, math.Abs(s.percentIn(t)-s.percentIn(again)))
	}
}

// defaultSizes returns shares of the footprint, cut to two digits, and then all of it.
func (s *study) defaultSizes() []int64 {
	footprint := s.scaleUp(s.oracle.Footprint)
	sizes := []int64{roundUp(footprint)}
	for _, divisor := range []float64{300, 100, 55, 30, 17, 10, 6, 4, 2.8, 2, 1.4} {
		if size, _ := twoDigits(max(int64(float64(footprint)/divisor), 1)); !s.tooSmall(size) {
			sizes = append(sizes, size)
		}
	}
	return ascending(sizes)
}

// twoDigits rounds n down to two digits, and returns what the second one counts.
func twoDigits(n int64) (rounded, unit int64) {
	for unit = 1; n >= 100; n /= 10 {
		unit *= 10
	}
	return n * unit, unit
}

// roundUp rounds n up to two digits.
func roundUp(n int64) int64 {
	rounded, unit := twoDigits(n)
	if rounded < n {
		return rounded + unit
	}
	return rounded
}

// doubts returns the warnings that the counts call for.
func (s *study) doubts(h HitsResult) (warnings []string) {
	add := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	switch keys, requests := s.oracle.Distinct, s.oracle.Requests; {
	case h.Sample != nil && keys < 1000:
		add("The sample has only %d keys, which is too few to trust.", keys)
	case keys == requests && h.Achievable == 0:
		add("No key comes twice, so nothing can hit. Is this the right field?")
	case keys == 1:
		add("Every request has the same key. Is this the right field?")
	case keys <= 5 && requests >= 20*keys:
		add("There are only %d distinct keys. Is this the right field?", keys)
	case h.Achievable < 2:
		add("Hardly any key comes twice. Is this the right field?")
	}
	if small := slices.DeleteFunc(slices.Clone(h.Sizes), func(size int64) bool { return !s.tooSmall(size) }); len(small) > 0 {
		add("Sizes up to %s hold under %d of the sample's entries, so they may be off by more than the error stated.", comma(slices.Max(small)), leastEntries)
	}
	return warnings
}

package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/optimum"
	"github.com/cortado-cache/cortado/bench/internal/option"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// HitsResult is the hit ratios on one trace. One goroutine replays it through a
// cold cache, calling GetIfPresent and then, on a miss, Set.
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

	Lines    Lines    `json:"lines,omitzero"`     // for a trace from ReadTrace
	Warnings []string `json:"warnings,omitempty"` // signs that the figures may mislead
	Sample   *Sample  `json:"sample,omitempty"`   // nil if every key was replayed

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

// On a trace of up to shortTrace events, chance counts most and repeats cost least.
const shortTrace = 1_000_000

// study is the replays of one trace.
type study struct {
	*run
	name    string
	log     *trace.Log
	oracle  *optimum.Oracle
	tallies map[point]*tally
}

// point is one replay without a clock.
type point struct {
	backend int
	size    int64
}

func (r *run) hitsOn(ctx context.Context, t Trace) (h HitsResult, err error) {
	r.Progress("hits: " + t.Name)
	s := &study{run: r, name: t.Name, log: t.events(), tallies: map[point]*tally{}}
	if len(r.TTLs) > 0 && s.log.Times == nil {
		return h, option.Errorf("%s needs times, and %s has none that can be used; name their field with %s%s",
			option.Name("TTLs"), t.Name, option.Name("Time"), strings.Join(append([]string{""}, s.log.Warnings...), "\n"))
	}
	if s.oracle, err = optimum.Of(ctx, s.log); err != nil {
		return h, err
	}
	h = HitsResult{
		Trace: t.Name, About: t.About, Requests: s.log.Requests, Distinct: min(int(s.scaleUp(int64(s.oracle.Distinct))), s.log.Requests),
		Weighted: s.log.Weights != nil, Sizes: slices.Clone(r.Sizes), Achievable: s.percentOfHits(s.oracle.Achievable), Lines: Lines(s.log.Lines),
	}
	if len(h.Sizes) == 0 {
		h.Sizes = s.defaultSizes()
	}
	if err := s.replayAll(ctx, h.Sizes); err != nil {
		return h, err
	}
	if len(s.log.Keys) <= shortTrace {
		if err := s.confirm(ctx, h.Sizes...); err != nil {
			return h, err
		}
	}
	if len(r.Traces) > 0 {
		if err := s.judge(ctx, &h); err != nil {
			return h, err
		}
	}
	err = s.drawCurves(ctx, &h)
	h.Warnings = slices.Concat(s.log.Warnings, s.doubts(h))
	return h, err
}

// drawCurves fills in the figures for each size, all of which have been replayed.
func (s *study) drawCurves(ctx context.Context, h *HitsResult) error {
	for i, b := range s.Backends {
		curve := HitCurve{Backend: b.Name}
		for _, size := range h.Sizes {
			t := s.tallies[point{i, size}]
			if curve.Percent = append(curve.Percent, s.percent(t)); h.Weighted {
				curve.Bytes = append(curve.Bytes, s.bytesPercent(t))
			}
		}
		h.Backends = append(h.Backends, curve)
	}
	if s.log.Rate < 1 {
		h.Sample = &Sample{Rate: s.log.Rate}
	}
	for _, size := range h.Sizes {
		hits, err := s.oracle.Hits(ctx, s.scaleDown(size))
		if err != nil {
			return err
		}
		h.Optimum = append(h.Optimum, s.percentOfHits(hits))
		ranked := s.ranked(size)
		if len(ranked) > 1 {
			h.Noise = append(h.Noise, s.noise(s.tallies[point{ranked[0], size}], s.tallies[point{ranked[1], size}]))
		}
		if h.Sample != nil {
			h.Sample.Error = append(h.Sample.Error, s.samplingError(s.tallies[point{ranked[len(ranked)-1], size}]))
		}
	}
	return nil
}

// ranked returns the backends' indexes, the most hits at size first.
func (s *study) ranked(size int64) []int {
	order := make([]int, len(s.Backends))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(s.tallies[point{a, size}].misses.sum(), s.tallies[point{b, size}].misses.sum())
	})
	return order
}

// defaultSizes returns shares of the footprint, cut to two digits, and then all of it.
func (s *study) defaultSizes() []int64 {
	footprint := s.scaleUp(s.oracle.Footprint)
	all, unit := twoDigits(footprint)
	if all < footprint {
		all += unit
	}
	sizes := []int64{all}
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

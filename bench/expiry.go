package bench

import (
	"context"
	"slices"
	"time"
)

// Expiry is what each TTL costs. The trace is replayed on its own clock, through a
// cold cache with the verdict's capacity and backend. A load takes the trace's load
// time, or no time if it has none, and callers who come meanwhile share it.
type Expiry struct {
	Span       time.Duration `json:"span_ns"`        // from the trace's first event to its last
	PeakWindow time.Duration `json:"peak_window_ns"` // a second, or longer in a sample
	LoadTimes  bool          `json:"load_times"`     // the trace has them

	// Replays has each TTL without and then with refresh-ahead, and last, no expiry.
	Replays []Replay `json:"replays"`
}

// Replay is the result of one replay on the trace's clock.
type Replay struct {
	TTL          time.Duration `json:"ttl_ns"`           // 0 means no expiry
	RefreshAfter time.Duration `json:"refresh_after_ns"` // 0 means no refresh-ahead

	Percent float64 `json:"percent"`                 // of requests that hit
	Bytes   float64 `json:"bytes_percent,omitempty"` // the share of the weight that hit
	Error   float64 `json:"error_points,omitempty"`  // of Percent, in a sample

	// Waiting is the percentage of callers who wait for a load, their own or a shared
	// one. MeanWait is over all callers, with those who hit.
	Waiting  float64       `json:"waiting_percent"`
	MeanWait time.Duration `json:"mean_wait_ns"`

	// These count calls of the origin, with refreshes. They are 0 for a trace without times.
	MeanLoads float64 `json:"mean_loads_per_second"`
	PeakLoads float64 `json:"peak_loads_per_second"`
}

// defaultTTLs returns the longest of some usual TTLs that the trace can tell apart.
func defaultTTLs(span time.Duration) []time.Duration {
	const most = 5
	usual := []time.Duration{time.Second, 10 * time.Second, time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, 24 * time.Hour}
	n, _ := slices.BinarySearch(usual, span/2+1)
	if n > most+1 { // a minute is always worth seeing
		return usual[2:n]
	}
	return usual[max(0, n-most):max(n, 1)]
}

func (s *study) expiry(ctx context.Context, at point) (*Expiry, []*timeline, error) {
	ttls := s.TTLs
	if len(ttls) == 0 {
		ttls = defaultTTLs(s.log.Span)
	}
	var settings []setting
	for _, ttl := range ttls {
		settings = append(settings, setting{point: at, ttl: ttl}, setting{point: at, ttl: ttl, refreshAfter: ttl / 100 * time.Duration(s.Refresh)})
	}
	settings = append(settings, setting{point: at})
	timelines, err := s.replayOnClock(ctx, "TTLs", settings)
	if err != nil {
		return nil, nil, err
	}
	e := &Expiry{Span: s.log.Span, PeakWindow: s.peakWindow(), LoadTimes: s.log.Loads != nil}
	for i, t := range timelines {
		e.Replays = append(e.Replays, t.result(settings[i]))
	}
	return e, timelines, nil
}

func (t *timeline) result(of setting) Replay {
	r := Replay{
		TTL: of.ttl, RefreshAfter: of.refreshAfter, Percent: t.percent(&t.tally), Error: t.samplingError(&t.tally),
		MeanWait: time.Duration(t.waits.sum() / t.log.Fair * float64(time.Second)),
	}
	if r.Waiting = 100 - r.Percent; t.log.Weights != nil {
		r.Bytes = t.bytesPercent(&t.tally)
	}
	if t.log.Times != nil {
		r.MeanLoads = float64(t.loads) / t.log.Rate / t.log.Span.Seconds()
		r.PeakLoads = max(r.MeanLoads, float64(t.atPeak)/t.log.Rate/t.peakWindow().Seconds())
	}
	return r
}

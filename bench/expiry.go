package bench

import (
	"slices"
	"time"
)

// Expiry is what each TTL costs. The trace is replayed on its own clock, through a
// cold cache with the verdict's other options. A load takes the trace's load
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
	Error   float64 `json:"error_points,omitempty"`  // of Percent, if only some keys were replayed

	// Waiting is the percentage of callers who wait for a load, their own or a shared
	// one. MeanWait is over all callers, with those who hit.
	Waiting  float64       `json:"waiting_percent"`
	MeanWait time.Duration `json:"mean_wait_ns"`

	// These count calls of the origin, with refreshes. They are 0 for a trace without times.
	MeanLoads  float64 `json:"mean_loads_per_second"`
	PeakLoads  float64 `json:"peak_loads_per_second"`
	LoadsError float64 `json:"error_loads_per_second,omitempty"` // of MeanLoads, as Error is of Percent
}

// defaultTTLs returns the longest of some usual TTLs that the trace can tell apart.
// Under one that is near its length, hardly anything would have time to expire.
func defaultTTLs(span time.Duration) []time.Duration {
	const most = 5
	usual := []time.Duration{time.Second, 10 * time.Second, time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, 24 * time.Hour}
	n, _ := slices.BinarySearch(usual, span/3*2+1)
	if n > most+1 { // a minute is always worth seeing
		return usual[2:n]
	}
	return usual[max(0, n-most):max(n, 1)]
}

// expiry replays the choice with each TTL, or returns nil for a trace without times.
func (s *study) expiry(c choice) *Expiry {
	if s.log.Times == nil {
		return nil
	}
	var settings []setting
	for _, ttl := range c.ttls {
		settings = append(settings, c.expiring(ttl, 0), c.expiring(ttl, s.refreshTime(ttl)))
	}
	settings = append(settings, c.expiring(0, 0))
	c.near.prepare("TTLs", settings...)
	e := &Expiry{Span: s.log.Span, PeakWindow: s.peakWindow(), LoadTimes: s.log.Loads != nil}
	for _, with := range settings {
		e.Replays = append(e.Replays, c.near.result(with))
	}
	return e
}

package memoize

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

// Stats describe a cache. The counts only grow, and stay at zero unless
// RecordStats is set. They are read one by one while the cache carries on.
type Stats struct {
	Hits         uint64 // lookups that found a fresh result
	Misses       uint64 // the other lookups
	SharedLoads  uint64 // misses that joined a load in flight
	StaleAnswers uint64 // misses that an expired value answered

	Loads        uint64        // loads that have ended, one for each key
	LoadFailures uint64        // those that ended in an error other than ErrNotFound
	LoadTime     time.Duration // their total time

	// Values removed, by cause.
	Evicted, Expired, Replaced, Invalidated uint64

	// The present state, which is always filled in.
	Entries  int   // as Len
	Weight   int64 // of the values, plus 1 for each remembered failure
	InFlight int   // keys being loaded
}

// Stats returns the cache's statistics.
func (c *Cache[K, V]) Stats() Stats {
	var stats Stats
	if s := c.stats; s != nil {
		stats = Stats{
			Hits:         uint64(s.hits.Value()),
			Misses:       uint64(s.misses.Value()),
			SharedLoads:  s.shared.Load(),
			StaleAnswers: s.staleAnswers.Load(),
			Loads:        s.loads.Load(),
			LoadFailures: s.failures.Load(),
			LoadTime:     time.Duration(s.loadTime.Load()),
			Evicted:      s.removals[Evicted].Load(),
			Expired:      s.removals[Expired].Load(),
			Replaced:     s.removals[Replaced].Load(),
			Invalidated:  s.removals[Invalidated].Load(),
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	stats.Entries, stats.Weight, stats.InFlight = c.values, c.weight, c.loads.current
	return stats
}

// Count records r in the statistics as one lookup: a hit if it is fresh, and
// otherwise a miss. It is for a Ref from [Cache.Stored], [Cache.Loading],
// [Cache.Reload] or [Cache.Restart], which count nothing themselves.
func (r Ref[K, V]) Count() { r.count() }

func (r *Ref[K, V]) count() { r.cache.stats.lookup(r.fresh(), r.load != nil && !r.started) }

// counters record events. A nil *counters records nothing.
type counters struct {
	hits, misses *xsync.Counter // striped, as lookups take no lock

	shared, staleAnswers, loads, failures atomic.Uint64
	loadTime                              atomic.Int64
	removals                              [Closed + 1]atomic.Uint64
}

func newCounters() *counters { return &counters{hits: xsync.NewCounter(), misses: xsync.NewCounter()} }

func (s *counters) lookup(hit, shared bool) {
	if s == nil {
		return
	}
	if hit {
		s.hits.Inc()
		return
	}
	s.misses.Inc()
	if shared {
		s.shared.Add(1)
	}
}

func (s *counters) stale() {
	if s != nil {
		s.staleAnswers.Add(1)
	}
}

func (s *counters) loaded(took int64, err error) {
	if s == nil {
		return
	}
	s.loads.Add(1)
	s.loadTime.Add(max(0, took))
	if err != nil && !errors.Is(err, ErrNotFound) {
		s.failures.Add(1)
	}
}

func (s *counters) removed(cause Cause) {
	if s != nil {
		s.removals[cause].Add(1)
	}
}

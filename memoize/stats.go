package memoize

import (
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/watch"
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

	EvictedWeight uint64 // the total weight of the values evicted

	// The present state, which is always filled in.
	Entries  int   // as Len
	Weight   int64 // of the values, and of the remembered failures
	InFlight int   // keys being loaded
}

// Stats returns the cache's statistics.
func (c *Cache[K, V]) Stats() Stats {
	var stats Stats
	var removed store.Counts
	var loads load.Counts
	c.entries.AtOnce(func(s *load.Shard[K, V]) {
		stats.Entries += s.Values()
		stats.Weight += s.Weight()
		stats.InFlight += s.Loads.Joinable()
		removed.Add(s.Counts)
		loads.Add(s.Loads.Counts)
	})
	stats.Loads, stats.LoadFailures, stats.LoadTime = loads.Loads, loads.Failures, time.Duration(loads.Time)
	stats.Evicted, stats.Expired = removed.Removed[Evicted], removed.Removed[Expired]
	stats.Replaced, stats.Invalidated = removed.Removed[Replaced], removed.Removed[Invalidated]
	stats.EvictedWeight = removed.EvictedWeight
	if n := c.lookups; n != nil {
		stats.Hits, stats.Misses = uint64(n.hits.Value()), uint64(n.misses.Value())
		stats.SharedLoads, stats.StaleAnswers = uint64(n.shared.Value()), uint64(n.stale.Value())
	}
	return stats
}

// Count records r in the statistics as one lookup: a hit if it is fresh, and
// otherwise a miss. It is for a Ref from [Cache.Stored], [Cache.Loading],
// [Cache.Reload] or [Cache.Restart], which count nothing themselves.
func (r Ref[K, V]) Count() { r.count() }

func (r *Ref[K, V]) count() {
	r.cache.lookups.record(r.k.Fresh(), r.k.Load != nil && !r.k.Started)
	r.cache.tell(watch.Get, r.k.Key, r.k.Entry)
}

// lookupCounts are the statistics that are counted with no lock held, and so are
// striped. The rest are kept by the shards. A nil *lookupCounts records nothing.
type lookupCounts struct{ hits, misses, shared, stale *xsync.Counter }

func newLookupCounts() *lookupCounts {
	return &lookupCounts{xsync.NewCounter(), xsync.NewCounter(), xsync.NewCounter(), xsync.NewCounter()}
}

func (n *lookupCounts) record(hit, shared bool) {
	if n == nil {
		return
	}
	if hit {
		n.hits.Inc()
		return
	}
	if n.misses.Inc(); shared {
		n.shared.Inc()
	}
}

func (n *lookupCounts) recordStale() {
	if n != nil {
		n.stale.Inc()
	}
}

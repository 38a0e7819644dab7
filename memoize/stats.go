package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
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
func (c *Cache[K, V]) Stats() Stats { return statsOf(c.table) }

func statsOf(table *engine.Table) Stats {
	totals := table.Totals()
	removed := totals.Removed.Removed
	stats := Stats{
		Loads:         totals.Loads.Ended,
		LoadFailures:  totals.Loads.Failed,
		LoadTime:      time.Duration(totals.Loads.Time),
		Evicted:       removed[Evicted],
		Expired:       removed[Expired],
		Replaced:      removed[Replaced],
		Invalidated:   removed[Invalidated],
		EvictedWeight: totals.Removed.EvictedWeight,
		Entries:       totals.Values,
		Weight:        totals.Weight,
		InFlight:      totals.Joinable,
	}
	stats.Hits, stats.Misses, stats.SharedLoads, stats.StaleAnswers = table.Lookups()
	return stats
}

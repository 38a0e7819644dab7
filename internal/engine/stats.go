package engine

import (
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
)

// Totals are the sums over a table's shards, at one moment.
type Totals struct {
	Values   int
	Weight   int64
	Joinable int
	Removed  store.Counts
	Loads    LoadCounts
}

// Totals returns the table's totals.
func (t *Table) Totals() (sum Totals) {
	t.atOnce(func() {
		for s := range t.shards {
			sum.Values += s.Values()
			sum.Weight += s.Weight()
			sum.Joinable += s.flights.joinable
			if t.opts.RecordStats {
				sum.Removed.Add(s.Counts)
				sum.Loads.add(s.loadCounts)
			}
		}
	})
	return sum
}

// LoadCounts are the loads that have ended, those that failed, and their total time.
type LoadCounts struct {
	Ended, Failed uint64
	Time          int64
}

func (c *LoadCounts) add(other LoadCounts) {
	c.Ended += other.Ended
	c.Failed += other.Failed
	c.Time += other.Time
}

func (c *LoadCounts) record(took int64, failed bool) {
	c.Ended++
	c.Time += max(0, took)
	if failed {
		c.Failed++
	}
}

// lookupCounts are the statistics that are counted with no lock held, and so are striped.
type lookupCounts struct{ hits, misses, shared, stale *xsync.Counter }

func newLookupCounts() *lookupCounts {
	return &lookupCounts{xsync.NewCounter(), xsync.NewCounter(), xsync.NewCounter(), xsync.NewCounter()}
}

// Lookups returns the counts of lookups, which are 0 without RecordStats.
func (t *Table) Lookups() (hits, misses, shared, stale uint64) {
	n := t.lookups
	if n == nil {
		return 0, 0, 0, 0
	}
	return uint64(n.hits.Value()), uint64(n.misses.Value()), uint64(n.shared.Value()), uint64(n.stale.Value())
}

// countHit records a lookup that found e fresh.
func (t *Table) countHit(e *entry.Header) {
	if t.lookups != nil {
		t.lookups.hits.Inc()
	}
	if t.Watched() {
		t.tell(Event{Kind: EventGet, Key: e, Weight: t.eventWeight(e)})
	}
}

// CountMiss records a lookup that found nothing. key is called only if somebody is watching.
func (t *Table) CountMiss(key func() *entry.Header) {
	if t.lookups != nil {
		t.lookups.misses.Inc()
	}
	if t.Watched() {
		t.tell(Event{Kind: EventGet, Key: key()})
	}
}

// Count records k as one lookup. key is called only if somebody is watching, and k has
// neither an entry nor a load.
func (k *Lookup) Count(key func() *entry.Header) {
	t := k.view.table
	if !t.watchers.hitsMatter.Load() {
		return
	}
	if k.Fresh() {
		t.countHit(k.entry)
		return
	}
	if t.lookups != nil {
		t.lookups.misses.Inc()
		if k.load != nil && !k.started {
			t.lookups.shared.Inc()
		}
	}
	if !t.Watched() {
		return
	}
	event := Event{Kind: EventGet, Key: k.entry, Weight: t.eventWeight(k.entry)}
	switch {
	case k.entry != nil:
	case k.load != nil:
		event.Key = k.load.Key()
	default:
		event.Key = key()
	}
	t.tell(event)
}

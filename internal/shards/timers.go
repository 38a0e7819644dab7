package shards

import (
	"time"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
)

// reclaimSlack is how late an expired entry may be reclaimed. It lets one wake-up
// serve many entries. Reads judge expiry themselves, exactly.
const reclaimSlack = time.Millisecond

func (t *Table[K, V, L]) startTimers() {
	t.soonest.Store(timing.Never)
	t.expiryAlarm = t.opts.Clock.NewWeakAlarm(func() { guard.Run(t.reclaim, t.opts.Report) })
	t.pruneAlarm = t.opts.Clock.NewWeakAlarm(func() { guard.Run(t.prune, t.opts.Report) })
}

// due hears from a store that it will have something to reclaim.
func (t *Table[K, V, L]) due(at int64) {
	t.lowerSoonest(at)
	t.expiryAlarm.Set(at)
}

func (t *Table[K, V, L]) lowerSoonest(at int64) {
	for old := t.soonest.Load(); at < old && !t.soonest.CompareAndSwap(old, at); {
		old = t.soonest.Load()
	}
}

// Reclaim removes the expired entries now. While none is due it reads the clock and takes no lock.
func (t *Table[K, V, L]) Reclaim() {
	if t.opts.Clock.Now() >= t.soonest.Load() {
		t.reclaim()
	}
}

// reclaim removes the entries that are of no more use, and sets the alarm for the next.
func (t *Table[K, V, L]) reclaim() {
	now := t.opts.Clock.Now()
	for t.soonestOfShards() <= now && !t.Closed() {
		t.Each(func(s *Shard[K, V, L]) {
			if !t.Closed() {
				s.Reclaim(now)
			}
		})
	}
	t.soonest.Store(t.soonestOfShards())
	next := t.soonestOfShards() // again, for a write that came just before the store
	t.lowerSoonest(next)
	t.expiryAlarm.Set(max(next, timing.Add(now, reclaimSlack)))
}

func (t *Table[K, V, L]) soonestOfShards() int64 {
	soonest := int64(timing.Never)
	for s := range t.steadily {
		soonest = min(soonest, s.Soonest())
	}
	return soonest
}

// overweight hears that a backend is over capacity, as only a Pruner may be.
func (t *Table[K, V, L]) overweight(now int64) {
	t.pruneAlarm.Set(timing.Add(now-now%int64(t.opts.PruneEvery), t.opts.PruneEvery))
}

func (t *Table[K, V, L]) prune() {
	t.Each(func(*Shard[K, V, L]) {
		if pruner, ok := t.config.Backend.(backends.Pruner); ok && !t.Closed() {
			pruner.Prune()
		}
	})
}

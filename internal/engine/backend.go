package engine

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// A Backend is a backends.Backend other than the default, without its types. It is
// promised one writer and the whole capacity, so its table has one shard.
type Backend struct {
	// Typed is the backend itself, for the methods that have no type parameters.
	Typed interface{ Close() }

	Set    func(*entry.Header)
	Delete func(key *entry.Header)
	Use    func(key *entry.Header) // its Get

	// Worth says how much a backend of this module values an entry. It is nil for others.
	Worth func(*entry.Header) float64
}

// backend is a table's Backend, and what the table keeps for it.
type backend struct {
	*Backend
	keeper     store.Backend
	pruneAlarm *timing.Alarm
	clearing   atomic.Int32 // calls of clear under way
}

func (t *Table) newBackend(given *Backend) *backend {
	b := &backend{Backend: given, pruneAlarm: t.newAlarm(t.prune)}
	b.keeper = store.Backend{Set: given.Set, Delete: given.Delete, Overweight: func(now int64) {
		every := t.opts.PruneEvery
		b.pruneAlarm.Set(timing.Add(now-now%int64(every), every))
	}}
	return b
}

// Evicted is the backend's OnEvict. It is called from within a write, so the shard is locked.
func (t *Table) Evicted(e *entry.Header) { t.shardFor(e.Hash).Evicted(e) }

// BackendLags reports whether the backend may still hold entries that have left. A reader
// must then believe Peek. It is only for a table that has a Backend.
func (t *Table) BackendLags() bool { return t.backend.clearing.Load() != 0 }

func (t *Table) prune() {
	pruner, ok := t.backend.Typed.(backends.Pruner)
	if !ok {
		return
	}
	now := t.clock.Now()
	t.update(0, func(s *shard) {
		s.SetNow(now)
		pruner.Prune()
	})
}

func (t *Table) closeBackend() {
	t.backend.pruneAlarm.Stop()
	t.eachShard(func(*shard) {
		t.backend.keeper.Closed = true
		t.backend.Typed.Close()
	})
}

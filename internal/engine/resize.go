package engine

import (
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// Resize sets the capacity, and evicts a few entries at a time until they fit.
func (t *Table) Resize(capacity int64) error {
	shrink := t.shrinkShards
	if t.backend != nil {
		resizer, ok := t.backend.Typed.(backends.Resizer)
		if !ok {
			return fmt.Errorf("the backend %T cannot be resized, as it is not a backends.Resizer: %w", t.backend.Typed, errors.ErrUnsupported)
		}
		shrink = func(capacity int64) ([]store.Removal, bool) { return t.shrinkBackend(resizer, capacity) }
	}

	var removals []store.Removal
	defer func() { t.notify(removals) }()
	t.remaking.Lock()
	defer t.remaking.Unlock()
	for done := t.Closed(); !done; {
		var more []store.Removal
		more, done = shrink(capacity)
		removals = append(removals, more...)
	}
	return nil
}

// shrinkShards takes one step towards capacity, in which each shard evicts up to a chunk.
func (t *Table) shrinkShards(capacity int64) (removals []store.Removal, done bool) {
	if capacity != t.Capacity() {
		t.atOnce(func() {
			t.shared.SetCapacity(capacity)
			for s := range t.shards {
				s.Resized()
			}
		})
	}
	now := t.clock.Now()
	removals = t.visit(index.Everything, func(s *shard, _ index.Range) { s.Repay(chunk, now) })
	return removals, !t.shared.Overdrawn()
}

// shrinkBackend takes one step towards capacity. A backend evicts under the lock, so it is
// given a capacity that costs it about a chunk of entries, or one in 256 if that is more.
func (t *Table) shrinkBackend(backend backends.Resizer, capacity int64) (removals []store.Removal, done bool) {
	now := t.clock.Now()
	removals = t.visit(index.Everything, func(s *shard, _ index.Range) {
		entries := int64(max(1, s.Entries()))
		weight := min(s.Weight(), t.Capacity()) // a Pruner may hold more than it was last given
		victims := min(entries, max(chunk, entries/256))
		step := max(capacity, weight-victims*max(1, weight/entries))
		t.shared.SetCapacity(step)
		s.Resized()
		s.SetNow(now)
		backend.Resize(step)
	})
	return removals, t.Capacity() == capacity
}

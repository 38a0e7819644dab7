package shards

import (
	"errors"
	"fmt"
	"math"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/store"
)

// Resize sets the capacity, and evicts a few entries at a time until they fit.
func (t *Table[K, V, L]) Resize(capacity int64) error {
	resizer, ok := t.config.Backend.(backends.Resizer)
	if !ok && t.config.Backend != nil {
		return fmt.Errorf("the backend %T cannot be resized, as it is not a backends.Resizer: %w", t.config.Backend, errors.ErrUnsupported)
	}
	var removals []store.Removal[K, V]
	defer func() { t.Notify(removals) }()
	t.remaking.Lock()
	defer t.remaking.Unlock()
	if t.Closed() {
		return nil
	}
	if ok {
		t.resizeBackend(resizer, capacity, &removals)
	} else {
		t.resizeShards(capacity, &removals)
	}
	return nil
}

// resizeBackend makes a cut in small steps, since a backend evicts under the lock.
func (t *Table[K, V, L]) resizeBackend(backend backends.Resizer, capacity int64, removals *[]store.Removal[K, V]) {
	s := &t.layout.Load().shards[0]
	for step := int64(math.MaxInt64); ; {
		s.locked(removals, func() {
			entries := int64(max(1, s.Index().Len()))
			weight := min(step, s.Weight())
			step = max(capacity, weight-max(1, weight/entries)*min(entries, max(chunk, entries/256)))
			s.SetCapacity(step)
			t.capacity.Store(step)
			backend.Resize(step)
		})
		if step == capacity {
			return
		}
	}
}

func (t *Table[K, V, L]) resizeShards(capacity int64, removals *[]store.Removal[K, V]) {
	l := t.lockAll()
	t.capacity.Store(capacity)
	for i := range l.shards {
		l.shards[i].SetCapacity(capacity)
	}
	t.publish(l)
	t.unlockAll(l)
	for t.budget.Overdrawn() {
		for s := range t.steadily {
			s.locked(removals, func() { s.Repay(chunk) })
		}
	}
	t.reshard()
}

package shards

import (
	"iter"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// chunk is about the most entries that a scan reads for each hold of a lock.
const chunk = 64

// A selection picks the entries of a shard to scan. It may return nil for none.
type selection[K comparable, V any] func(*store.Store[K, V]) *index.Index[K, V]

// All yields every entry, with no lock held. A key that is stored throughout comes
// exactly once, and none comes twice.
func (t *Table[K, V, L]) All(yield func(*entry.Entry[K, V]) bool) {
	var entries []*entry.Entry[K, V]
	for s, part := range t.parts((*store.Store[K, V]).Index) {
		s.locked(nil, func() { entries = s.Index().AppendPart(entries[:0], part) })
		for _, e := range entries {
			if !yield(e) {
				return
			}
		}
	}
}

// RemoveTagged removes the entries that carry tag, a few at a time. It calls also for
// each, with its shard locked. It returns the removals, for Notify, so that a slow
// OnRemove does not put off the rest.
func (t *Table[K, V, L]) RemoveTagged(tag string, also func(*L, *entry.Entry[K, V])) (removals []store.Removal[K, V]) {
	var entries []*entry.Entry[K, V]
	for s, part := range t.parts(func(s *store.Store[K, V]) *index.Index[K, V] { return s.Tagged(tag) }) {
		now := t.opts.Clock.Now()
		s.locked(&removals, func() {
			if x := s.Tagged(tag); x != nil && !t.Closed() {
				entries = x.AppendPart(entries[:0], part)
				for _, e := range entries {
					also(&s.Loads, e)
					s.Remove(e, store.Invalidated, now)
				}
			}
		})
	}
	return removals
}

// Clear removes every entry at one moment, at which it also calls also for each
// shard. It returns the removals, for Notify.
//
// That takes no longer for many entries than for few, since the stores only give up
// their indexes. Counting the entries, and deleting them from a backend, come
// afterwards and a few at a time.
func (t *Table[K, V, L]) Clear(cause store.Cause, also func(*L)) (removals []store.Removal[K, V]) {
	t.steady.RLock()
	defer t.steady.RUnlock()
	t.clearing.Add(1)
	defer t.clearing.Add(-1)
	now, cleared := t.opts.Clock.Now(), map[*Shard[K, V, L]]*index.Index[K, V]{}
	t.AtOnce(func(s *Shard[K, V, L]) {
		if also(&s.Loads); s.Index().Len() > 0 {
			cleared[s] = s.Clear()
			s.Finish()
		}
	})
	if t.config.Backend == nil && !t.config.Notify && !t.config.Count {
		return nil
	}
	var entries []*entry.Entry[K, V]
	for s, x := range cleared {
		for part := range index.Parts(x.Len(), chunk) {
			entries = x.AppendPart(entries[:0], part)
			s.locked(&removals, func() {
				for _, e := range entries {
					s.Cleared(e, cause, now)
				}
			})
		}
	}
	return removals
}

// parts cuts a selection into chunks, and yields each with its shard, unlocked.
func (t *Table[K, V, L]) parts(selected selection[K, V]) iter.Seq2[*Shard[K, V, L], index.Part] {
	return func(yield func(*Shard[K, V, L], index.Part) bool) {
		for s := range t.steadily {
			size := 0
			s.mu.Lock()
			if x := selected(&s.Store); x != nil {
				size = x.Len()
			}
			s.mu.Unlock()
			if size == 0 {
				continue
			}
			for part := range index.Parts(size, chunk) {
				if !yield(s, part) {
					return
				}
			}
		}
	}
}

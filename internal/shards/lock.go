package shards

import (
	"fmt"
	"sync"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// A Shard is a store and a record of loads, under one lock. That makes "store the
// result and end the load" one step, so no caller finds neither.
type Shard[K comparable, V any, L any] struct {
	store.Store[K, V]

	mu      sync.Mutex // guards the whole shard
	retired bool       // its entries have moved to a new layout
	starved bool       // it had to take room from others, and has few entries
	Loads   L

	_ index.CacheLine
}

// Lock locks the shard for hash, and returns it.
func (t *Table[K, V, L]) Lock(hash uint32) *Shard[K, V, L] {
	for {
		s := t.layout.Load().shardOf(hash)
		if s.mu.Lock(); !s.retired {
			return s
		}
		s.mu.Unlock()
	}
}

// TryLock is Lock that returns nil where Lock would wait.
func (t *Table[K, V, L]) TryLock(hash uint32) *Shard[K, V, L] {
	s := t.layout.Load().shardOf(hash)
	if !s.mu.TryLock() {
		return nil
	}
	if s.retired {
		s.mu.Unlock()
		return nil
	}
	return s
}

// LockFor is Lock for a caller that may go on to Write e, which can be nil. It also
// returns the entry that key has now.
func (t *Table[K, V, L]) LockFor(key K, hash uint32, e *entry.Entry[K, V]) (*Shard[K, V, L], *entry.Entry[K, V]) {
	s := t.Lock(hash)
	old := s.Find(key, hash)
	if e == nil || s.Reserve(e, old) {
		return s, old
	}
	s.Finish()
	s.mu.Unlock()
	return t.borrow(e)
}

// borrow is LockFor when e's shard is too small to make the room. It evicts from
// those that have more than their share of what e leaves, taking them in turn.
func (t *Table[K, V, L]) borrow(e *entry.Entry[K, V]) (*Shard[K, V, L], *entry.Entry[K, V]) {
	t.wide.Lock()
	defer t.wide.Unlock()
	hash, l := entry.HeadOf(e).Hash, t.layout.Load()
	s := t.Lock(hash)
	old := s.Find(e.Key(), hash)
	for share := (s.Capacity() - e.Weight()) >> l.shift; !s.ReserveAbove(e, old, share); {
		t.donor++
		if other := &l.shards[t.donor&(len(l.shards)-1)]; other != s {
			other.mu.Lock()
			if other.Weight() > share {
				s.Take(&other.Store)
			}
			other.mu.Unlock()
		}
	}
	s.starved = s.Index().Len() < minEntries
	return s, old
}

// Unlock unlocks s, and then calls OnRemove for the values that have left.
func (t *Table[K, V, L]) Unlock(s *Shard[K, V, L]) {
	if removals := t.Release(s); removals != nil {
		t.Notify(removals)
	}
}

// Release is Unlock that leaves it to the caller to pass the removals to Notify.
func (t *Table[K, V, L]) Release(s *Shard[K, V, L]) []store.Removal[K, V] {
	removals, misfit := s.Finish(), t.misfit(s)
	s.mu.Unlock()
	if misfit {
		t.reshard()
	}
	return removals
}

// Notify calls OnRemove. A value that was replaced by itself has not left.
func (t *Table[K, V, L]) Notify(removals []store.Removal[K, V]) {
	for _, r := range removals {
		if r.By != nil && entry.HeadOf(r.By).IsValue() && store.Same(r.Entry.Value(), r.By.Value()) {
			continue
		}
		guard.Run(
			func() { t.opts.OnRemove(r.Entry.Key(), r.Entry.Value(), r.Cause) },
			func(err error) { t.opts.Report(fmt.Errorf("memoize: OnRemove: %w", err)) },
		)
	}
}

// Each calls fn for one shard after another, with its lock held, and then calls OnRemove.
func (t *Table[K, V, L]) Each(fn func(*Shard[K, V, L])) {
	var removals []store.Removal[K, V]
	defer func() { t.Notify(removals) }()
	for s := range t.steadily {
		s.locked(&removals, func() { fn(s) })
	}
}

// AtOnce calls fn for each shard while all are locked, so that it sees one moment.
// fn must be quick, and leave no removals.
func (t *Table[K, V, L]) AtOnce(fn func(*Shard[K, V, L])) {
	l := t.lockAll()
	defer t.unlockAll(l)
	for i := range l.shards {
		fn(&l.shards[i])
	}
}

// steadily yields the shards, unlocked, and keeps the layout as it is meanwhile.
func (t *Table[K, V, L]) steadily(yield func(*Shard[K, V, L]) bool) {
	t.steady.RLock()
	defer t.steady.RUnlock()
	shards := t.layout.Load().shards
	for i := 0; i < len(shards) && yield(&shards[i]); {
		i++
	}
}

// locked calls fn with s locked, and adds what it removes to removals, which may be
// nil if it only reads. s must not be retired.
func (s *Shard[K, V, L]) locked(removals *[]store.Removal[K, V], fn func()) {
	s.mu.Lock()
	defer func() { // the backend may be a user's, and panic
		more := s.Finish()
		if s.mu.Unlock(); more != nil {
			*removals = append(*removals, more...)
		}
	}()
	fn()
}

func (t *Table[K, V, L]) lockAll() *layout[K, V, L] {
	t.wide.Lock()
	l := t.layout.Load()
	for i := range l.shards {
		l.shards[i].mu.Lock()
	}
	return l
}

func (t *Table[K, V, L]) unlockAll(l *layout[K, V, L]) {
	for i := range l.shards {
		l.shards[i].mu.Unlock()
	}
	t.wide.Unlock()
}

// Package lru is a backend that evicts the least recently used entry, built on
// github.com/hashicorp/golang-lru/v2.
//
// Its order is exact, and it never refuses an entry that can fit, so what it
// holds can be predicted. The price is that every hit takes one shared lock.
package lru

import (
	"iter"
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
)

type backend[K comparable, V any] struct {
	opts backends.Options[K, V]

	mu    sync.Mutex // guards the fields below; even Get changes the order
	order *simplelru.LRU[K, *backends.Entry[K, V]]
	room  int64  // the capacity less the total weight, which unlike a sum cannot overflow
	uses  uint64 // Gets and Sets so far
	peak  int    // the most entries that order has had
}

// New is a [backends.Factory]. Get and Set count as uses. All yields the least
// recently used entry first, from a copy of the whole order. The backend starts
// no goroutine.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	return &backend[K, V]{opts: opts, order: newOrder[K, V](), room: opts.Capacity}, nil
}

// newOrder returns an LRU that never evicts, since it knows no weights.
func newOrder[K comparable, V any]() *simplelru.LRU[K, *backends.Entry[K, V]] {
	order, _ := simplelru.NewLRU[K, *backends.Entry[K, V]](math.MaxInt, nil) // it refuses only a size below 1
	return order
}

func (b *backend[K, V]) Get(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e, ok := b.order.Get(key)
	if ok {
		b.usedLocked(e)
	}
	return e
}

func (b *backend[K, V]) Peek(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e, _ := b.order.Peek(key)
	return e
}

func (b *backend[K, V]) Set(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	if e.Weight() > b.opts.Capacity {
		replaced := b.Delete(e.Key())
		b.opts.OnEvict(e)
		return replaced
	}
	replaced := b.add(e)
	b.fit()
	return replaced
}

func (b *backend[K, V]) Resize(capacity int64) {
	b.mu.Lock()
	b.room += capacity - b.opts.Capacity
	b.mu.Unlock()
	b.opts.Capacity = capacity
	b.fit()
}

func (b *backend[K, V]) fit() {
	for victim := b.evict(); victim != nil; victim = b.evict() {
		b.opts.OnEvict(victim)
	}
}

// usedLocked notes e's place in the order, so that Worth need not search for it.
func (b *backend[K, V]) usedLocked(e *backends.Entry[K, V]) {
	b.uses++
	entry.HeaderOf(e).Usage = uint32(b.uses)
}

// Worth is greater for an entry that was used more recently.
func (b *backend[K, V]) Worth(e *backends.Entry[K, V]) float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return float64(b.uses - uint64(uint32(b.uses)-entry.HeaderOf(e).Usage))
}

func (b *backend[K, V]) add(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	replaced, ok := b.order.Peek(e.Key())
	if ok {
		b.room += replaced.Weight()
	}
	b.order.Add(e.Key(), e)
	b.usedLocked(e)
	b.room -= e.Weight()
	b.peak = max(b.peak, b.order.Len())
	return replaced
}

// evict removes and returns the oldest entry, or nil if everything fits.
func (b *backend[K, V]) evict() *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.room >= 0 {
		return nil
	}
	_, victim, _ := b.order.RemoveOldest()
	b.removedLocked(victim)
	return victim
}

func (b *backend[K, V]) Delete(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e, ok := b.order.Peek(key)
	if ok {
		b.order.Remove(key)
		b.removedLocked(e)
	}
	return e
}

// removedLocked gives back e's room. Once few entries are left it moves them to a new
// order, because a map never gives memory back.
func (b *backend[K, V]) removedLocked(e *backends.Entry[K, V]) {
	b.room += e.Weight()
	if b.order.Len() >= b.peak/64 {
		return
	}
	order := newOrder[K, V]()
	for _, e := range b.order.Values() {
		order.Add(e.Key(), e)
	}
	b.order, b.peak = order, order.Len()
}

func (b *backend[K, V]) All() iter.Seq[*backends.Entry[K, V]] {
	return func(yield func(*backends.Entry[K, V]) bool) {
		b.mu.Lock()
		entries := b.order.Values()
		b.mu.Unlock()
		slices.Values(entries)(yield)
	}
}

func (b *backend[K, V]) Close() {}

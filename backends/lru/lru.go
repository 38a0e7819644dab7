// Package lru is a backend that evicts the least recently used entry, built on
// github.com/hashicorp/golang-lru/v2.
//
// Its order is exact, and it never refuses an entry that can fit, so what it
// holds can be predicted. The price is that every hit takes one shared lock.
package lru

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cortado-cache/cortado/backends"
)

type backend[K comparable, V any] struct {
	opts backends.Options[K, V]

	mu    sync.Mutex // guards the fields below; even Get changes the order
	order *simplelru.LRU[K, *backends.Entry[K, V]]
	room  int64 // the capacity less the total weight, which unlike a sum cannot overflow
}

// New is a [backends.Factory]. Get and Set count as uses. All yields the least
// recently used entry first, from a copy of the whole order. The backend starts
// no goroutine.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	// simplelru counts entries and knows no weights, so Set does the evicting.
	order, err := simplelru.NewLRU[K, *backends.Entry[K, V]](math.MaxInt, nil)
	if err != nil {
		return nil, fmt.Errorf("lru: %w", err)
	}
	return &backend[K, V]{opts: opts, order: order, room: opts.Capacity}, nil
}

func (b *backend[K, V]) Get(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e, _ := b.order.Get(key)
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
	for victim := b.evict(); victim != nil; victim = b.evict() {
		b.opts.OnEvict(victim)
	}
	return replaced
}

func (b *backend[K, V]) add(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	replaced, ok := b.order.Peek(e.Key())
	if ok {
		b.room += replaced.Weight()
	}
	b.order.Add(e.Key(), e)
	b.room -= e.Weight()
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
	b.room += victim.Weight()
	return victim
}

func (b *backend[K, V]) Delete(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e, ok := b.order.Peek(key)
	if ok {
		b.order.Remove(key)
		b.room += e.Weight()
	}
	return e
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

// Package adaptive is the default backend. A hit takes no lock and allocates
// nothing, and eviction resists scans and loops while following a working set
// that moves. It has no settings and starts no goroutine.
//
// docs/policy.md explains how it chooses what to evict.
package adaptive

import (
	"iter"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
)

// backend has no lock: the cache serialises every method but Get.
type backend[K comparable, V any] struct {
	index  index[K, V]
	policy policy[K, V]
}

// New returns an empty backend. It is a [backends.Factory].
//
// Get never blocks and is safe beside any other call; the other methods must be
// called one at a time. Set refuses only an entry heavier than the capacity, so
// any other can be read back at once.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &backend[K, V]{policy: policy[K, V]{
		capacity: opts.Capacity,
		tuner:    tuner{share: minShare},
		onEvict:  opts.OnEvict,
	}}
	b.index.init()
	b.policy.index = &b.index
	return b, nil
}

func (b *backend[K, V]) Get(key K) *entry.Entry[K, V] {
	e, _ := b.index.find(key)
	// touch is too big to inline, and has nothing to do for a key used in this tick.
	if e != nil && usageOf(e).age(b.policy.now()) != 0 {
		b.policy.touch(entry.PolicyOf(e))
	}
	return e
}

func (b *backend[K, V]) Peek(key K) *entry.Entry[K, V] {
	e, _ := b.index.find(key)
	return e
}

func (b *backend[K, V]) Set(e *entry.Entry[K, V]) *entry.Entry[K, V] {
	old, hash := b.index.find(e.Key())
	entry.PolicyOf(e).Hash = hash
	switch {
	case e.Weight() > b.policy.capacity:
		b.drop(old)
		b.policy.onEvict(e)
	case old != nil:
		b.policy.replace(old, e)
		b.index.replace(old, e)
	default:
		b.policy.add(e)
		b.index.add(e)
	}
	return old
}

func (b *backend[K, V]) Delete(key K) *entry.Entry[K, V] {
	e, _ := b.index.find(key)
	b.drop(e)
	return e
}

// drop removes e, if there is one, without reporting an eviction.
func (b *backend[K, V]) drop(e *entry.Entry[K, V]) {
	if e != nil {
		b.policy.remove(e)
	}
}

func (b *backend[K, V]) All() iter.Seq[*entry.Entry[K, V]] { return b.policy.all }

func (b *backend[K, V]) Close() {}

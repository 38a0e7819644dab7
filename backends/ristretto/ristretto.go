// Package ristretto is a backend that admits and evicts by frequency of use,
// built on github.com/dgraph-io/ristretto/v2.
//
// Unlike the bare library it takes any comparable key, never confuses two keys,
// stays within its capacity, and finishes each write before it returns. When it
// is full it may refuse a new key that has been asked for less often than those
// it holds. It runs two goroutines until it is closed.
package ristretto

import (
	"hash/maphash"
	"iter"
	"maps"

	"github.com/cortado-cache/cortado/backends"
)

// firstPlan is the most entries that a new backend plans for. Ristretto sizes its
// frequency sketch once, but a capacity in bytes says little about how many
// entries will come. So Set moves to a larger store whenever they outgrow the plan.
const (
	firstPlan  = 1 << 14
	planGrowth = 4
)

type backend[K comparable, V any] struct {
	opts  backends.Options[K, V]
	hash  func(K) uint64
	store guarded[*backends.Entry[K, V]]

	// The fields below are guarded by the cache's write lock.

	// index mirrors the store, which cannot be read without counting a use.
	index map[uint64]*backends.Entry[K, V]
	room  int64 // the capacity less the total weight in index
	plan  int64 // the number of entries that the store is sized for
}

// New is a [backends.Factory]. Set always keeps an entry that there is room for,
// and one that replaces another and is within the capacity. Set and Delete wait
// for one of the backend's goroutines, so a backend made inside a
// testing/synctest bubble must be used only there, and one made outside only outside.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	seed := maphash.MakeSeed()
	return newBackend(opts, func(key K) uint64 { return maphash.Comparable(seed, key) })
}

func newBackend[K comparable, V any](opts backends.Options[K, V], hash func(K) uint64) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &backend[K, V]{opts: opts, hash: hash, room: opts.Capacity, index: map[uint64]*backends.Entry[K, V]{}}
	if err := b.replan(firstPlan); err != nil {
		return nil, err
	}
	return b, nil
}

// replan moves the entries to a store sized for the given number of them.
func (b *backend[K, V]) replan(entries int64) error {
	entries = min(entries, b.opts.Capacity)
	s, err := newStore[*backends.Entry[K, V]](b.opts.Capacity, entries)
	if err != nil {
		return err
	}
	s.fill(b.index)
	b.store.swap(s)
	b.plan = entries
	return nil
}

func (b *backend[K, V]) Get(key K) *backends.Entry[K, V] {
	return ifKey(b.store.get(b.hash(key)), key)
}

func (b *backend[K, V]) Peek(key K) *backends.Entry[K, V] {
	return ifKey(b.index[b.hash(key)], key)
}

// ifKey returns e, unless it belongs to another key with the same hash.
func ifKey[K comparable, V any](e *backends.Entry[K, V], key K) *backends.Entry[K, V] {
	if e == nil || e.Key() != key {
		return nil
	}
	return e
}

func (b *backend[K, V]) Set(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	if e.Weight() > b.opts.Capacity {
		replaced := b.Delete(e.Key())
		b.opts.OnEvict(e)
		return replaced
	}
	hash := b.hash(e.Key())
	old := b.index[hash]
	if old == nil {
		b.insert(hash, e)
		return nil
	}
	b.overwrite(hash, e)
	if old.Key() != e.Key() {
		b.opts.OnEvict(old) // one hash has room for one key
		return nil
	}
	return old
}

func (b *backend[K, V]) insert(hash uint64, e *backends.Entry[K, V]) {
	if !b.offer(hash, e) {
		b.opts.OnEvict(e)
	} else if int64(len(b.index)) > b.plan {
		// An error would leave the present store in place, which still works.
		_ = b.replan(b.plan * planGrowth)
	}
}

func (b *backend[K, V]) overwrite(hash uint64, e *backends.Entry[K, V]) {
	b.forget(hash)
	if e.Weight() > b.room {
		// Ristretto evicts only for a new key, so e has to come as one.
		b.store.current.delete(hash)
		if b.offer(hash, e) {
			return
		}
		// It declined to choose victims, and its counts cannot be read.
		for victim := range b.index {
			if e.Weight() <= b.room {
				break
			}
			b.store.current.delete(victim)
			b.opts.OnEvict(b.forget(victim))
		}
	}
	b.offer(hash, e) // there is room, so it is kept
}

// offer gives the store an entry whose hash is not in the index. It reports the
// victims, of which there can be some even when e is not kept.
func (b *backend[K, V]) offer(hash uint64, e *backends.Entry[K, V]) (kept bool) {
	kept, victims := b.store.current.set(hash, e)
	for _, victim := range victims {
		b.opts.OnEvict(b.forget(victim))
	}
	if kept {
		b.index[hash] = e
		b.room -= e.Weight()
	}
	return kept
}

// forget takes an entry out of the index, and returns it.
func (b *backend[K, V]) forget(hash uint64) *backends.Entry[K, V] {
	e := b.index[hash]
	delete(b.index, hash)
	b.room += e.Weight()
	return e
}

func (b *backend[K, V]) Delete(key K) *backends.Entry[K, V] {
	hash := b.hash(key)
	if ifKey(b.index[hash], key) == nil {
		return nil
	}
	b.store.current.delete(hash)
	return b.forget(hash)
}

func (b *backend[K, V]) All() iter.Seq[*backends.Entry[K, V]] { return maps.Values(b.index) }

func (b *backend[K, V]) Close() { b.store.swap(nil) }

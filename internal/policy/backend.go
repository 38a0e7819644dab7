package policy

import (
	"iter"
	"reflect"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// backend is one Policy under the contract of package backends, for those who wrap
// or measure it. A cache that is given it unchanged runs a Policy in each shard instead.
type backend[K comparable, V any] struct {
	opts   backends.Options[K, V]
	hasher index.Hasher
	index  index.Index
	policy Policy
}

// NewBackend returns an empty backend.
func NewBackend[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &backend[K, V]{opts: opts, hasher: index.NewHasher(reflect.TypeFor[K]())}
	b.index.Init(index.Everything, 0)
	b.policy.Init(&b.index, 0, new(Common), func(e *entry.Header) { opts.OnEvict(entry.Of[K, V](e)) })
	b.policy.Size = opts.Capacity
	return b, nil
}

// IsDefault reports whether backend is what NewBackend returns for this capacity and
// OnEvict. It is false if a factory has wrapped the backend, or changed its options.
func IsDefault(backend any, capacity int64, onEvict any) bool {
	own, ok := backend.(interface{ options() (int64, any) })
	if !ok {
		return false
	}
	ownCapacity, ownOnEvict := own.options()
	// A factory is a plain function, and reflection is Go's only way to compare two functions.
	return ownCapacity == capacity && reflect.ValueOf(ownOnEvict).Pointer() == reflect.ValueOf(onEvict).Pointer()
}

func (b *backend[K, V]) options() (capacity int64, onEvict any) {
	return b.opts.Capacity, b.opts.OnEvict
}

func (b *backend[K, V]) Get(key K) *entry.Entry[K, V] {
	e := index.FindKey(&b.index, b.hasher, key)
	if e != nil {
		b.policy.Touch(e)
	}
	return entry.Of[K, V](e)
}

func (b *backend[K, V]) Peek(key K) *entry.Entry[K, V] {
	return entry.Of[K, V](index.FindKey(&b.index, b.hasher, key))
}

func (b *backend[K, V]) Set(e *entry.Entry[K, V]) *entry.Entry[K, V] {
	header := entry.HeaderOf(e)
	index.SetHash[K](b.hasher, header)
	old := b.Peek(e.Key())
	switch {
	case e.Weight() > b.opts.Capacity:
		b.Delete(e.Key())
		b.opts.OnEvict(e)
	case old != nil:
		b.policy.Replace(entry.HeaderOf(old), header, b.opts.Capacity)
	default:
		b.policy.Add(header, b.opts.Capacity)
	}
	return old
}

func (b *backend[K, V]) Delete(key K) *entry.Entry[K, V] {
	e := b.Peek(key)
	if e != nil {
		b.policy.Remove(entry.HeaderOf(e))
	}
	return e
}

func (b *backend[K, V]) All() iter.Seq[*entry.Entry[K, V]] { return index.Entries[K, V](&b.index) }

func (b *backend[K, V]) Resize(capacity int64) {
	b.opts.Capacity = capacity
	b.policy.Size = capacity
	for b.policy.Weight() > capacity {
		b.policy.Evict()
	}
}

func (b *backend[K, V]) Close() {}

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
	hasher index.Hasher[K]
	policy Policy[K, V]
}

// NewBackend returns an empty backend.
func NewBackend[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &backend[K, V]{opts: opts, hasher: index.NewHasher[K]()}
	b.policy.Init(opts.Capacity, 0, new(Common), opts.OnEvict)
	return b, nil
}

// IsDefault reports whether b is what NewBackend returns for opts. It is false if a
// factory has wrapped the backend, or changed its options.
func IsDefault[K comparable, V any](b backends.Backend[K, V], opts backends.Options[K, V]) bool {
	own, ok := b.(*backend[K, V])
	return ok && own.opts.Capacity == opts.Capacity &&
		reflect.ValueOf(own.opts.OnEvict).Pointer() == reflect.ValueOf(opts.OnEvict).Pointer()
}

func (b *backend[K, V]) Get(key K) *entry.Entry[K, V] {
	e := b.Peek(key)
	if e != nil && !b.policy.Touched(entry.HeadOf(e)) {
		b.policy.Touch(entry.HeadOf(e))
	}
	return e
}

func (b *backend[K, V]) Peek(key K) *entry.Entry[K, V] {
	return b.policy.Index.Find(key, b.hasher.Hash(key))
}

func (b *backend[K, V]) Set(e *entry.Entry[K, V]) *entry.Entry[K, V] {
	old := b.policy.Index.Find(e.Key(), index.Stamp(b.hasher, e))
	switch {
	case e.Weight() > b.opts.Capacity:
		b.Delete(e.Key())
		b.opts.OnEvict(e)
	case old != nil:
		b.policy.Replace(old, e, b.opts.Capacity)
	default:
		b.policy.Add(e, b.opts.Capacity)
	}
	return old
}

func (b *backend[K, V]) Delete(key K) *entry.Entry[K, V] {
	e := b.Peek(key)
	if e != nil {
		b.policy.Remove(e)
	}
	return e
}

func (b *backend[K, V]) All() iter.Seq[*entry.Entry[K, V]] { return b.policy.Index.All }

func (b *backend[K, V]) Resize(capacity int64) {
	b.opts.Capacity, b.policy.Size = capacity, capacity
	for b.policy.Weight() > capacity {
		b.policy.Evict()
	}
}

func (b *backend[K, V]) Close() {}

package resource

import (
	"cmp"
	"iter"
	"reflect"
	"slices"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// byExpiry is the default backend. It grows past its capacity until it is pruned,
// and then gives up the entries that expire first.
//
// Prune sorts. A heap would spread that cost over every write, and would have to
// hear of each deadline that moves, to speed up what happens minutes apart.
type byExpiry[K comparable, V any] struct {
	opts    backends.Options[K, V]
	hasher  index.Hasher
	entries index.Index
}

func newByExpiry[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &byExpiry[K, V]{opts: opts, hasher: index.NewHasher(reflect.TypeFor[K]())}
	b.entries.Init(index.Everything, 0)
	return b, nil
}

func (b *byExpiry[K, V]) Get(key K) *backends.Entry[K, V] {
	return entry.Of[K, V](index.FindKey(&b.entries, b.hasher, key))
}

func (b *byExpiry[K, V]) Peek(key K) *backends.Entry[K, V] { return b.Get(key) }

func (b *byExpiry[K, V]) Set(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	index.SetHash[K](b.hasher, entry.HeaderOf(e))
	replaced := b.Get(e.Key())
	b.entries.Replace(entry.HeaderOf(replaced), entry.HeaderOf(e))
	return replaced
}

func (b *byExpiry[K, V]) Delete(key K) *backends.Entry[K, V] {
	e := b.Get(key)
	if e != nil {
		b.entries.Remove(entry.HeaderOf(e))
	}
	return e
}

func (b *byExpiry[K, V]) All() iter.Seq[*backends.Entry[K, V]] {
	return index.Entries[K, V](&b.entries)
}

// Prune counts down from the latest expiry, since a total weight could overflow.
// An entry that could never fit goes without costing the others their places.
func (b *byExpiry[K, V]) Prune() {
	latestFirst := slices.SortedFunc(b.All(), func(x, y *backends.Entry[K, V]) int {
		return cmp.Compare(y.Expiry(), x.Expiry())
	})
	room := b.opts.Capacity
	for _, e := range latestFirst {
		couldFit := e.Weight() <= b.opts.Capacity
		if couldFit && room >= 0 {
			room -= e.Weight()
		}
		if !couldFit || room < 0 {
			b.opts.OnEvict(b.Delete(e.Key()))
		}
	}
}

func (b *byExpiry[K, V]) Close() {}

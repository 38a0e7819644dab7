package backends_test

import (
	"fmt"
	"iter"
	"maps"
	"sync"

	"github.com/cortado-cache/cortado/backends"
)

// firstCome keeps what arrives first, and refuses the rest until there is room.
type firstCome[K comparable, V any] struct {
	onEvict func(*backends.Entry[K, V])
	room    int64

	mu      sync.RWMutex // keeps Get, the only concurrent method, apart from writes to entries
	entries map[K]*backends.Entry[K, V]
}

func newFirstCome[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	return &firstCome[K, V]{onEvict: opts.OnEvict, room: opts.Capacity, entries: map[K]*backends.Entry[K, V]{}}, nil
}

func (b *firstCome[K, V]) Get(key K) *backends.Entry[K, V] {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.entries[key]
}

func (b *firstCome[K, V]) Set(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	replaced := b.Delete(e.Key())
	if e.Weight() > b.room {
		b.onEvict(e)
		return replaced
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.entries[e.Key()] = e
	b.room -= e.Weight()
	return replaced
}

func (b *firstCome[K, V]) Delete(key K) *backends.Entry[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.entries[key]
	if e != nil {
		delete(b.entries, key)
		b.room += e.Weight()
	}
	return e
}

func (b *firstCome[K, V]) Peek(key K) *backends.Entry[K, V]     { return b.entries[key] }
func (b *firstCome[K, V]) All() iter.Seq[*backends.Entry[K, V]] { return maps.Values(b.entries) }
func (b *firstCome[K, V]) Close()                               {}

// A whole backend. Give its factory to a cache as Options.Backend, and check it
// with backendtest.Run(t, newFirstCome).
func Example() {
	var factory backends.Factory[string, int] = newFirstCome
	b, err := factory(backends.Options[string, int]{
		Capacity: 10,
		OnEvict:  func(e *backends.Entry[string, int]) { fmt.Println("refused", e.Key()) },
	})
	if err != nil {
		panic(err)
	}
	defer b.Close()

	b.Set(backends.NewEntry("early", 1, 8))
	b.Set(backends.NewEntry("late", 2, 8))
	fmt.Println("early is", b.Get("early").Value())
	// Output:
	// refused late
	// early is 1
}

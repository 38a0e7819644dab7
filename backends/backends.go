// Package backends defines where a cache keeps its entries.
//
// A backend stores and evicts, and nothing else. It never sees a load in flight
// and never judges time; package memoize does both. The subpackages adaptive
// (the default), lru and ristretto are backends, and backendtest checks yours.
package backends

import (
	"errors"
	"fmt"
	"iter"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Entry is one stored result. A backend keeps the pointer it is given and hands
// the same pointer back. These methods never block and are safe for concurrent use:
//
//	Key() K
//	Value() V
//	Weight() int64 // at least 1
//	Expiry() int64 // orders the entries of one cache by deadline
type Entry[K comparable, V any] = entry.Entry[K, V]

// NewEntry returns an entry, for testing or measuring a backend on its own.
// A weight below 1 counts as 1. An entry is given to Set at most once.
func NewEntry[K comparable, V any](key K, value V, weight int64) *Entry[K, V] {
	e := entry.New(key, value, 0, weight > 1)
	e.SetWeight(weight)
	return entry.Of[K, V](e)
}

// Backend is a bounded map from keys to entries.
//
// Get is called from any goroutine at any time, even during and after Close.
// The other methods are called one at a time, under the cache's write lock, and
// never after Close, so they must be quick and must not call the cache. Their
// effects are visible to Get by the time they return. Every key equals itself.
type Backend[K comparable, V any] interface {
	// Get returns the entry for key, or nil, and counts as a use of the key.
	Get(key K) *Entry[K, V]

	// Peek is Get without counting as a use.
	Peek(key K) *Entry[K, V]

	// Set stores e and returns the entry that it replaced, or nil. Before it
	// returns, it evicts until the total weight is within the capacity. It may
	// refuse e, which counts as evicting e; the replaced entry is gone even so.
	// An entry heavier than the capacity is refused and displaces no other key.
	Set(e *Entry[K, V]) (replaced *Entry[K, V])

	// Delete removes and returns the entry for key, or nil.
	Delete(key K) *Entry[K, V]

	// All yields every entry once. Nothing is written while it runs.
	All() iter.Seq[*Entry[K, V]]

	// Close stops the backend's goroutines, if it has any.
	Close()
}

// Pruner is a Backend that evicts on a schedule: its Set may leave it over
// capacity, even with one heavy entry, and the cache calls Prune later (see
// memoize.Options.PruneEvery).
type Pruner interface {
	// Prune evicts until the total weight is within the capacity.
	// It is called under the same lock as Set.
	Prune()
}

// Resizer is a Backend whose capacity can change.
type Resizer interface {
	// Resize sets the capacity, which is at least 1, and evicts as Set does until the
	// total weight is within it. It is called under the same lock as Set.
	Resize(capacity int64)
}

// Options are what a cache tells its backend.
type Options[K comparable, V any] struct {
	// Capacity is the greatest total weight. It is at least 1, and may be far more
	// than will ever be stored, so allocate as entries arrive.
	Capacity int64

	// OnEvict must be called once for each entry that is evicted or refused, from
	// within the Set, Prune or Resize that does it and on that goroutine. It is not called
	// for an entry that Set or Delete returns.
	OnEvict func(*Entry[K, V])
}

// Validate returns an error that names the first bad field.
func (o Options[K, V]) Validate() error {
	if o.Capacity < 1 {
		return fmt.Errorf("backends: Capacity must be at least 1, got %d", o.Capacity)
	}
	if o.OnEvict == nil {
		return errors.New("backends: OnEvict must not be nil")
	}
	return nil
}

// Factory builds an empty backend. The New function of each backend package is one.
type Factory[K comparable, V any] func(Options[K, V]) (Backend[K, V], error)

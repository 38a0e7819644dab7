package memoize

import (
	"iter"
	"reflect"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// The generic code of this package is compiled again for each cache type in a user's
// program. So it does no more than turn keys and values into entries and back, and leaves
// the work to package engine, or to functions here that have no type parameters.

// Cache is a table of stored results and loads in flight, seen through any layers added
// by [Cache.Wrap]. Its methods are safe for concurrent use. Only Lookup, GetAll and
// those named Await wait for a load. A method that removes values calls OnRemove before
// it returns.
type Cache[K comparable, V any] struct {
	// The views of one cache share these.
	table     *engine.Table
	backend   backends.Backend[K, V] // nil for the default policy, which is part of the table
	hasher    index.Hasher
	withExtra bool // for entry.New

	// The sum of the layers.
	view    *engine.View
	resolve Resolver[K, V] // nil if no layer has one
}

// New returns an empty cache, or an error that names the bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	table, err := newTable(opts.untyped())
	if err != nil {
		return nil, err
	}
	c := &Cache[K, V]{table: table, view: table.Bare(), hasher: index.NewHasher(reflect.TypeFor[K]()), withExtra: table.WantsExtra()}
	var untyped *engine.Backend
	if opts.Backend != nil {
		c.backend, untyped, err = newBackend(opts.Backend, table)
		if err != nil {
			return nil, err
		}
	}
	table.Start(untyped)
	return c, nil
}

// get returns key's entry or nil, and its hash. It counts as a use.
func (c *Cache[K, V]) get(key K) (*entry.Header, uint32) {
	if c.backend != nil {
		return c.getFromBackend(key)
	}
	hash := index.Hash(c.hasher, key)
	e := c.table.Get(hash)
	if e != nil && entry.KeyOf[K](e) != key { // another key has the same hash
		e, _ = c.peek(key)
		c.table.Touch(e)
	}
	return e, hash
}

func (c *Cache[K, V]) getFromBackend(key K) (*entry.Header, uint32) {
	lags := c.table.BackendLags()
	e := entry.HeaderOf(c.backend.Get(key))
	switch {
	case lags:
		return c.peek(key)
	case e == nil:
		return nil, index.Hash(c.hasher, key)
	}
	return e, e.Hash
}

// peek is get without counting as a use.
func (c *Cache[K, V]) peek(key K) (*entry.Header, uint32) {
	hash := index.Hash(c.hasher, key)
	return c.table.Find(hash, func(e *entry.Header) bool { return entry.KeyOf[K](e) == key }), hash
}

// headerOf returns key as the engine takes it. A stored entry will do, and saves an allocation.
func (c *Cache[K, V]) headerOf(key K) *entry.Header {
	e, hash := c.peek(key)
	if e == nil {
		return entry.NewKey(key, hash)
	}
	return e
}

func (c *Cache[K, V]) newEntry(key K, value V) *entry.Header {
	return entry.New(key, value, index.Hash(c.hasher, key), c.withExtra)
}

// All yields the keys that were stored when iteration began, each once and in no order.
// It is not a snapshot: each key comes with the value that it has at that moment, and is
// skipped if it has no fresh one. The loop may call the cache. It does not count as use.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		c.table.All(func(e *entry.Header) bool { return yield(entry.KeyOf[K](e), entry.ValueOf[K, V](e)) })
	}
}

// Len returns the number of values stored, with those held for KeepExpired.
// Loads in flight and remembered failures are not values.
func (c *Cache[K, V]) Len() int { return c.table.Totals().Values }

// InFlight returns the number of keys that have a load which may still store.
func (c *Cache[K, V]) InFlight() int { return c.table.Totals().Joinable }

// Reclaim removes the expired entries now, where the cache's timer would do so a
// moment later. While none is due it reads the clock and takes no lock.
func (c *Cache[K, V]) Reclaim() { c.table.Reclaim() }

// Capacity returns the most entries, or the greatest total weight, that the cache holds.
func (c *Cache[K, V]) Capacity() int64 { return c.table.Capacity() }

// Resize changes the capacity, and blocks until the entries fit it. Other calls carry
// on meanwhile. If the backend is not a [backends.Resizer], the error matches
// [errors.ErrUnsupported].
func (c *Cache[K, V]) Resize(capacity int64) error { return resize(c.table, capacity) }

func resize(table *engine.Table, capacity int64) error {
	if err := check.That(capacity >= 1, "the capacity must be at least 1, got %d", capacity); err != nil {
		return check.First("memoize", err)
	}
	if table.Closed() {
		return ErrClosed
	}
	return check.First("memoize", table.Resize(capacity))
}

// Clock returns the clock on which the cache judges time.
func (c *Cache[K, V]) Clock() clock.Clock { return c.table.Clock().Source() }

// Close fails waiters with [ErrClosed], cancels loads, removes every value and
// stops the cache's timers, for every layer. It does not wait for loaders to
// return. It is idempotent, safe beside any call, and always returns nil.
//
// A cache that is dropped without Close is collected like any other value, and
// OnRemove is not called.
func (c *Cache[K, V]) Close() error {
	c.table.Close()
	return nil
}

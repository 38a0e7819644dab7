package memoize

import (
	"iter"
	"slices"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/shards"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Cache is a table of stored results and loads in flight, seen through any layers added
// by [Cache.Wrap]. Its methods are safe for concurrent use. Only Lookup, GetAll and
// those named Await wait for a load. A method that removes values calls OnRemove before
// it returns.
type Cache[K comparable, V any] struct {
	// The views of one cache share these.
	table   *load.Table[K, V]
	entries *shards.Table[K, V, load.Flights[K, V]] // table's, one step nearer for hits
	rules   *store.Rules[K, V]
	clock   *timing.Clock
	lookups *lookupCounts // nil unless RecordStats
	opts    *Options[K, V]

	layers[K, V]
}

// New returns an empty cache, or an error that names the bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	report := guard.Reporter(opts.OnError)
	opts.setDefaults(report)
	c := &Cache[K, V]{clock: timing.New(opts.Clock, opts.ClockResolution), opts: &opts, layers: noLayers[K, V](opts.TTL)}
	table, err := load.NewTable(opts.forTable(c.clock, report))
	if err != nil {
		return nil, check.First("memoize", err)
	}
	c.table, c.entries, c.rules = table, table.Table, table.Rules()
	if opts.RecordStats {
		c.lookups = newLookupCounts()
	}
	return c, nil
}

// All yields the keys and values that were stored when iteration began and are
// still fresh, in no order. The loop may call the cache. It does not count as use.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, e := range slices.AppendSeq(make([]*entry.Entry[K, V], 0, c.Len()), c.entries.All) {
			if entry.HeadOf(e).IsValue() && c.clock.Now() < e.Expiry() && !yield(e.Key(), e.Value()) {
				return
			}
		}
	}
}

// Len returns the number of values stored, with those held for KeepExpired.
// Loads in flight and remembered failures are not values.
func (c *Cache[K, V]) Len() (n int) {
	c.entries.AtOnce(func(s *load.Shard[K, V]) { n += s.Values() })
	return n
}

// InFlight returns the number of keys that have a load which may still store.
func (c *Cache[K, V]) InFlight() (n int) {
	c.entries.AtOnce(func(s *load.Shard[K, V]) { n += s.Loads.Joinable() })
	return n
}

// Reclaim removes the expired entries now, where the cache's timer would do so a
// moment later. While none is due it reads the clock and takes no lock.
func (c *Cache[K, V]) Reclaim() { c.entries.Reclaim() }

// Capacity returns the most entries, or the greatest total weight, that the cache holds.
func (c *Cache[K, V]) Capacity() int64 { return c.entries.Capacity() }

// Resize changes the capacity, and blocks until the entries fit it. Other calls carry
// on meanwhile. If the backend is not a [backends.Resizer], the error matches
// [errors.ErrUnsupported].
func (c *Cache[K, V]) Resize(capacity int64) error {
	if err := check.That(capacity >= 1, "the capacity must be at least 1, got %d", capacity); err != nil {
		return check.First("memoize", err)
	}
	if c.entries.Closed() {
		return ErrClosed
	}
	return check.First("memoize", c.entries.Resize(capacity))
}

// Clock returns the clock on which the cache judges time.
func (c *Cache[K, V]) Clock() clock.Clock { return c.clock.Source() }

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

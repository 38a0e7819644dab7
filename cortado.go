// Package cortado memoizes slow, failing, concurrent work.
//
// [New] wraps a function so that concurrent callers of a key share one load,
// failures are not remembered, and a caller that gives up harms nobody else.
// [Options] add expiry, refresh-ahead, stale fallback, bulk loading and limits.
//
// This package is only wiring. To build a cache with other rules, compose packages
// memoize, evicting, interruptible and refresh as [New] does.
package cortado

import (
	"context"
	"iter"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// Cache is a memoized function. Its methods are safe for concurrent use. Those
// that take no context never wait for a load, and call OnRemove for the values
// that they remove before they return.
type Cache[K comparable, V any] struct {
	cache *memoize.Cache[K, V]
	start memoize.Starter[K, V]
	bulk  memoize.Bulk[K, V]
	async memoize.Func[K, V]
}

// New returns a cache of load's results, or an error that names the bad option.
//
// Each load runs on its own goroutine, unless Inline is set. Its context has the first
// caller's values, and ends when the load does, at LoadTimeout or at Close; so a value
// must not go on using it. A panic fails the load with a [*future.PanicError].
//
// A loader that uses a cache should pass that context on, so that a cycle gives
// [ErrCycle]. If it returns that cache's [ErrNotFound], even wrapped, its own key is
// absent too; see [NotAbsent].
//
// load may be nil if LoadAll is set.
func New[K comparable, V any](load func(context.Context, K) (V, error), opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(load != nil); err != nil {
		return nil, err
	}
	start, bulk, err := opts.starters(load)
	if err != nil {
		return nil, check.First("cortado", err)
	}
	cache, err := opts.layers()
	if err != nil {
		return nil, check.First("cortado", err)
	}
	async := interruptible.Detach(func(ctx context.Context, key K) *future.Future[V] {
		return cache.GetOrStart(ctx, key, start).Future(ctx)
	})
	return &Cache[K, V]{cache: cache, start: start, bulk: bulk, async: async}, nil
}

// Get returns key's value. On a miss it blocks until the key's one load ends or
// ctx does; the load goes on without it. A ctx that is already over starts no load.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	return c.cache.Await(ctx, key, c.start)
}

// Lookup is Get, and also tells whether the answer was a hit, a load or stale,
// how old it is, and the error behind a stale one.
func (c *Cache[K, V]) Lookup(ctx context.Context, key K) (Answer[V], error) {
	return c.cache.Lookup(ctx, key, c.start)
}

// GetAsync is Get without blocking. The future is this caller's own: it fails
// when ctx ends or it is interrupted, and the load goes on.
func (c *Cache[K, V]) GetAsync(ctx context.Context, key K) *future.Future[V] {
	return c.async(ctx, key)
}

// GetAll is Get for many keys, and blocks until all have a result or ctx ends.
// Those neither cached nor in flight go to LoadAll together, or else load in
// parallel. Absent keys are left out. With any other failure it returns the
// first, beside the values that it did get.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K) (map[K]V, error) {
	return c.cache.GetAll(ctx, keys, c.bulk)
}

// GetIfPresent returns key's value if it is cached and fresh. It starts no load.
func (c *Cache[K, V]) GetIfPresent(key K) (V, bool) { return c.cache.GetIfPresent(key) }

// Refresh loads key anew, after any load in flight has ended, and blocks until
// it has the result or ctx ends. The old value goes on answering meanwhile, and
// stays if the load fails.
func (c *Cache[K, V]) Refresh(ctx context.Context, key K) (V, error) {
	return refresh.Force(ctx, c.cache, key, c.start)
}

// Set stores value. No later call sees an older value or joins an older load;
// those already waiting get that load's result.
func (c *Cache[K, V]) Set(key K, value V) { c.cache.Set(key, value) }

// Invalidate removes key's value, with the same promise as Set.
func (c *Cache[K, V]) Invalidate(key K) { c.cache.Invalidate(key) }

// InvalidateTag removes every value that has tag. A load in flight that turns
// out to have it is not stored, and no later call gets its result.
func (c *Cache[K, V]) InvalidateTag(tag string) { c.cache.InvalidateTag(tag) }

// InvalidateFunc is InvalidateTag for the values that match. It calls match for
// each stored value before it returns, and later, perhaps concurrently, for the
// result of each load that is now in flight.
func (c *Cache[K, V]) InvalidateFunc(match func(K, V) bool) { c.cache.InvalidateFunc(match) }

// InvalidateAll is Invalidate for every key.
func (c *Cache[K, V]) InvalidateAll() { c.cache.InvalidateAll() }

// All yields the keys and values that were cached when iteration began and are
// still fresh, in no order. The loop may call the cache.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.cache.All() }

// Len returns the number of values cached, with those kept for StaleIfError.
func (c *Cache[K, V]) Len() int { return c.cache.Len() }

// Stats returns the cache's statistics. The counts need RecordStats.
func (c *Cache[K, V]) Stats() Stats { return c.cache.Stats() }

// Close fails waiters and later loads with [ErrClosed], cancels loads, and removes
// every value. It does not wait for loaders to return. It is idempotent, safe
// beside any call, and always returns nil.
func (c *Cache[K, V]) Close() error { return c.cache.Close() }

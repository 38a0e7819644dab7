// Package cortado memoizes slow, failing, concurrent work.
//
// [New] wraps a function, the loader, in a [Cache]. Concurrent callers of a key share
// one call of it, a load. Failures are not remembered, and a caller that gives up harms
// nobody else.
//
//	users, err := cortado.New(loadUser, cortado.Options[int, User]{
//		Capacity:     50_000,
//		TTL:          time.Minute,
//		RefreshAfter: 45 * time.Second, // reload in the background
//		StaleIfError: time.Hour,        // answer with the old value through an outage
//	})
//	if err != nil {
//		return err // it names the bad option
//	}
//	defer users.Close()
//
//	user, err := users.Get(ctx, 42)
//
// [Options] also add batches, limits on loads, weights, tags and hooks. A loader
// returns [ErrNotFound] for a key that has no value.
//
// # Reading
//
// [Cache.Get] returns a value, and loads it on a miss. [Cache.GetAll] does so for many
// keys, [Cache.GetAsync] as a future, and [Cache.GetOrLoad] with a loader of the caller's
// own. [Cache.GetIfPresent] never loads. Callers share a value, and must not change it.
//
// # Writing
//
// [Cache.Set] stores a value, [Cache.Compute] changes one atomically, and [Cache.Invalidate]
// removes one. Once a write has returned, no later call sees an older value, even from a
// load that was already running.
//
// # Looking inside
//
// [Cache.Lookup] is Get with an [Answer], which tells where the value came from and how
// old it is. [Cache.Stats] returns the [Stats]: hits, misses, loads and removals.
// [Cache.Entries] yields each value as an [Entry], which [Cache.Warm] stores in another cache.
//
// # Other packages
//
// Under adapters, tiered shares loads across processes through Redis or memcached, persist
// saves a cache to a file, borrow caches things that must be closed, weigh counts bytes,
// and metrics exports statistics. Package refresh keeps a single value or file fresh. For
// a cache with other rules, compose [memoize], evicting, [interruptible] and [refresh].
package cortado

import (
	"context"
	"errors"
	"iter"
	"time"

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
	starters[K, V]
	async memoize.Func[K, V]
}

// New returns a cache of load's results, or an error that names the bad option.
//
// Each load runs on its own goroutine, unless Inline is set. Its context has the first
// caller's values, and ends when the load does, at LoadTimeout or at Close; so a value
// must not go on using it. The result goes to every caller of the key, so put whatever it
// depends on, such as the user, in the key and not in the context. A panic fails the load
// with a [*future.PanicError].
//
// A loader that uses a cache should pass that context on, so that a cycle gives
// [ErrCycle]. If it returns that cache's [ErrNotFound], even wrapped, its own key is
// absent too; see [NotAbsent].
//
// load may be nil. LoadAll then loads single keys too. With neither, values come from
// Set and GetOrLoad, and Get of a missing key is [ErrNotFound], which changes nothing.
func New[K comparable, V any](load func(context.Context, K) (V, error), opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.settings().validate(); err != nil {
		return nil, err
	}
	starters, err := opts.starters(load)
	if err != nil {
		return nil, check.First("cortado", err)
	}
	cache, err := opts.layers()
	if err != nil {
		return nil, check.First("cortado", err)
	}
	async := interruptible.Detach(func(ctx context.Context, key K) *future.Future[V] { return cache.Future(ctx, key, starters.start) })
	return &Cache[K, V]{cache: cache, starters: starters, async: async}, nil
}

// Get returns key's value. On a miss it blocks until the key's one load ends or
// ctx does; the load goes on without it. A ctx that is already over starts no load.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	return c.cache.Await(ctx, key, c.start)
}

// GetOrLoad is like Get, but calls load in place of the loader given to New. That is
// used for a miss and for a refresh, with all the same options. If the key is being
// loaded already, the caller shares that load. A nil load means the cache's own loader.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	if load == nil {
		return c.Get(ctx, key)
	}
	return c.cache.AwaitWith(ctx, key, c.given, load)
}

// GetFresh is like Get, but never returns a value that was stored more than maxAge ago.
// It blocks for a load if the value is older, and gets the error if that fails. Other
// callers go on getting the old value meanwhile.
func (c *Cache[K, V]) GetFresh(ctx context.Context, key K, maxAge time.Duration) (V, error) {
	answer, err := c.cache.AwaitFresh(ctx, key, maxAge, c.start)
	return answer.Value, err
}

// Lookup is like Get, and also tells whether the answer was a hit, a load or stale, how
// old it is, how long it has left, and the error behind a stale one. With an error, the
// Source is Loaded for a load, and Hit for a remembered error or absence.
func (c *Cache[K, V]) Lookup(ctx context.Context, key K) (Answer[V], error) {
	return c.cache.Lookup(ctx, key, c.start)
}

// GetAsync is like Get, but returns a future at once. The future is this caller's own:
// it fails when ctx ends or it is interrupted, and the load goes on.
func (c *Cache[K, V]) GetAsync(ctx context.Context, key K) *future.Future[V] {
	return c.async(ctx, key)
}

// GetAll returns the values of many keys, and blocks until all have a result or ctx
// ends. Those neither cached nor in flight go to LoadAll together, or else load in
// parallel. Absent keys are left out. With any other failure it returns the first,
// beside the values that it did get.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K) (map[K]V, error) {
	return c.cache.GetAll(ctx, keys, c.bulk)
}

// GetIfPresent returns key's value if it is cached and fresh. It starts no load.
// It counts as a use of the value, for eviction and IdleTTL, and in the statistics.
func (c *Cache[K, V]) GetIfPresent(key K) (V, bool) { return c.cache.GetIfPresent(key) }

// Peek returns key's value if it is cached and fresh, with its Age and ExpiresIn. It
// counts neither as a use nor in the statistics.
func (c *Cache[K, V]) Peek(key K) (Answer[V], bool) { return c.cache.Peek(key) }

// Refresh loads key anew, after any load in flight has ended, and blocks until
// it has the result or ctx ends. The old value goes on answering meanwhile, and
// stays if the load fails.
func (c *Cache[K, V]) Refresh(ctx context.Context, key K) (V, error) {
	return refresh.Force(ctx, c.cache, key, c.start)
}

// All yields the keys that were cached when iteration began, each once and in no order.
// It is not a snapshot: each key comes with the value that it has at that moment, and is
// skipped if it has no fresh one. The loop may call the cache.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.cache.All() }

// Entries yields the fresh values with their ages and deadlines, for [Cache.Warm]
// in another cache. Unlike All it copies nothing first, so a key that is written
// meanwhile may be left out. Package persist uses the two to save and restore.
func (c *Cache[K, V]) Entries() iter.Seq[Entry[K, V]] { return c.cache.Entries() }

// Capacity returns the most values, or the greatest total weight, that the cache holds.
func (c *Cache[K, V]) Capacity() int64 { return c.cache.Capacity() }

// Resize changes the capacity, and blocks until the values fit it. Other calls carry
// on meanwhile. If the backend cannot be resized, the error matches [errors.ErrUnsupported].
func (c *Cache[K, V]) Resize(capacity int64) error {
	if err := c.cache.Resize(capacity); !errors.Is(err, ErrClosed) {
		return check.First("cortado", err)
	}
	return ErrClosed
}

// Len returns the number of values cached, with those kept for StaleIfError.
func (c *Cache[K, V]) Len() int { return c.cache.Len() }

// Stats returns the cache's statistics. The counts need RecordStats.
func (c *Cache[K, V]) Stats() Stats { return c.cache.Stats() }

// Watch calls fn for each lookup, load and write until stop is called; package record
// uses it. fn runs concurrently, on the goroutines of callers and loads, so it must be quick.
func (c *Cache[K, V]) Watch(fn func(memoize.Event[K])) (stop func()) { return c.cache.Watch(fn) }

// Close fails waiters and later loads with [ErrClosed], cancels loads, and removes
// every value. It does not wait for loaders to return. It is idempotent, safe
// beside any call, and always returns nil.
//
// A cache that is dropped without Close is collected, and OnRemove is not called.
func (c *Cache[K, V]) Close() error { return c.cache.Close() }

// Package memoize is the cache of futures: one load for each key, shared by
// everybody who asks, and its result kept until it expires or is evicted.
//
// A [Cache] on its own keeps failures as it keeps values, and hands every caller
// the same future. Packages evicting, refresh and interruptible change those
// rules, and package cortado is the composition that most programs want.
//
//	shared := interruptible.Detach(memoize.Async(fetch, evicting.Wrap(cache)))
//
// Loads in flight live here and settled results live in a backend, which may
// refuse or evict anything. Storing and removing compare identity, so a late
// result never displaces a newer one.
//
// Two words recur. A write to a key revokes its load in flight: the load still
// answers those who were waiting, but nobody else joins it and it stores nothing.
// A turn is the right to run a loader, which a [Limiter] gives out.
package memoize

import (
	"context"
	"math"
	"time"

	"github.com/cortado-cache/cortado/future"
)

// Forever is the longest lifetime, for functions that must return one.
const Forever = time.Duration(math.MaxInt64)

// Unbounded is the Capacity of a cache that never evicts.
const Unbounded = math.MaxInt64

// Func is a memoized function. It does not block, and is safe for concurrent use.
type Func[K, V any] func(ctx context.Context, key K) *future.Future[V]

// Async memoizes load in cache. Callers of one key share one future, so an
// interrupt stops the load and fails them all; the end of a caller's context
// does neither. Package interruptible has the other policies.
func Async[K comparable, V any](load func(context.Context, K) (V, error), cache *Cache[K, V]) Func[K, V] {
	start := Go(load)
	return func(ctx context.Context, key K) *future.Future[V] { return cache.Future(ctx, key, start) }
}

// AsyncBy is [Async] for requests that are not keys themselves. Requests with the
// same encoding share a result, and load sees the one that started it.
func AsyncBy[R any, K comparable, V any](encode func(R) K, load func(context.Context, R) (V, error), cache *Cache[K, V]) Func[R, V] {
	return func(ctx context.Context, request R) *future.Future[V] {
		byKey := func(ctx context.Context, _ K) (V, error) { return load(ctx, request) }
		return Async(byKey, cache)(ctx, encode(request))
	}
}

// Package evicting keeps a cache from remembering failures.
//
// A bare [memoize.Cache] keeps a loader's error as it would a value, so one bad
// moment would fail a key until it expired. Each function here returns a view of
// the same cache with another rule. None blocks.
package evicting

import (
	"context"
	"errors"
	"time"

	"github.com/cortado-cache/cortado/memoize"
)

// Wrap returns a view of cache that drops a failure before any waiter wakes,
// so a retry made straight afterwards loads afresh.
func Wrap[K comparable, V any](cache *memoize.Cache[K, V]) *memoize.Cache[K, V] {
	return cache.Wrap(memoize.Layer[K, V]{KeepFailure: func(error) time.Duration { return 0 }})
}

// Except is like [Wrap], but remembers for ttl the failures that match target. With
// [memoize.ErrNotFound], it spares the origin lookups of absent keys.
func Except[K comparable, V any](cache *memoize.Cache[K, V], target error, ttl time.Duration) *memoize.Cache[K, V] {
	return cache.Wrap(memoize.Layer[K, V]{KeepFailure: func(err error) time.Duration {
		if errors.Is(err, target) {
			return ttl
		}
		return 0
	}})
}

// Lazy returns a view of cache that drops a failure when it is next looked up.
// Until then the failure takes up room, and other views of the cache can see it.
func Lazy[K comparable, V any](cache *memoize.Cache[K, V]) *memoize.Cache[K, V] {
	return cache.Wrap(memoize.Layer[K, V]{Resolve: func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			if seen.Err() != nil {
				// By identity: of many callers that saw this failure, the slow ones
				// must not remove what the quick ones have loaded since.
				cache.Evict(seen)
				seen = seen.Absent()
			}
			return next(ctx, seen, start)
		}
	}})
}

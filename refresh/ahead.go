package refresh

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// AheadOptions configure [Ahead].
type AheadOptions struct {
	Backoff Backoff // after a failed reload
}

// Ahead returns a view of cache in which a hit on a value at least as old as
// after answers at once and starts a reload in the background. TTLJitter brings a
// value's reload forward by the same share as its expiry.
//
// A key has one reload at a time, and it outlives the request that started it.
// One that fails keeps the value, and one that hangs does not put off its expiry.
func Ahead[K comparable, V any](cache *memoize.Cache[K, V], after time.Duration, opts AheadOptions) (*memoize.Cache[K, V], error) {
	if err := check.First("refresh",
		check.That(after > 0, "after must be positive, got %v", after),
		opts.Backoff.validate(),
	); err != nil {
		return nil, err
	}
	return cache.Wrap(memoize.Layer[K, V]{SeesHits: true, After: after, Resolve: func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			if seen.Fresh() && seen.Err() == nil && seen.Due(after) && !resting(opts.Backoff, seen) {
				seen.Renew(ctx, start)
			}
			return next(ctx, seen, start)
		}
	}}), nil
}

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
	return ahead(cache, schedule{after: after, AheadOptions: opts}, check.That(after > 0, "after must be positive, got %v", after))
}

// AheadRatio is like [Ahead], but a value is due once this share of its own lifetime has
// passed, as [memoize.Ref.DueRatio] says. ratio must be above 0 and below 1.
func AheadRatio[K comparable, V any](cache *memoize.Cache[K, V], ratio float64, opts AheadOptions) (*memoize.Cache[K, V], error) {
	return ahead(cache, schedule{ratio: ratio, AheadOptions: opts}, check.That(ratio > 0 && ratio < 1, "ratio must be above 0 and below 1, got %v", ratio))
}

// A schedule says when a value is due: at an age, or else at a share of its lifetime.
type schedule struct {
	after time.Duration
	ratio float64
	AheadOptions
}

func ahead[K comparable, V any](cache *memoize.Cache[K, V], s schedule, invalid error) (*memoize.Cache[K, V], error) {
	if err := check.First("refresh", invalid, s.Backoff.validate()); err != nil {
		return nil, err
	}
	layer := memoize.Layer[K, V]{SeesHits: true, After: s.after, AfterRatio: s.ratio}
	layer.Resolve = func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			due := s.after > 0 && seen.Due(s.after) || s.ratio > 0 && seen.DueRatio(s.ratio)
			if due && seen.Fresh() && seen.Err() == nil && !s.Backoff.resting(seen.Failures()) {
				seen.Renew(ctx, start)
			}
			return next(ctx, seen, start)
		}
	}
	return cache.Wrap(layer), nil
}

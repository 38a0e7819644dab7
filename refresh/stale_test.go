package refresh_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

type (
	intCache  = memoize.Cache[string, int]
	intAnswer = memoize.Answer[int]
)

// rejectingOdd returns cache with a layer that wants every odd value reloaded.
func rejectingOdd(cache *intCache) *intCache {
	return cache.Wrap(memoize.Layer[string, int]{SeesHits: true, Resolve: func(next memoize.Resolver[string, int]) memoize.Resolver[string, int] {
		return func(ctx context.Context, seen memoize.Ref[string, int], start memoize.Starter[string, int]) memoize.Ref[string, int] {
			if seen.Value()%2 == 1 {
				seen = seen.Absent()
			}
			return next(ctx, seen, start)
		}
	}})
}

func withStale(t *testing.T, cache *intCache) *intCache {
	cache, err := refresh.Stale(cache, refresh.StaleOptions{IfSlow: time.Second, Backoff: refresh.Backoff{Min: -1}})
	kit.Is(t, err, nil)
	return cache
}

func TestLayerForcesAReloadAndKeepsTheFallback(t *testing.T) {
	for name, compose := range map[string]func(*testing.T, *intCache) *intCache{
		"above":   func(t *testing.T, c *intCache) *intCache { return rejectingOdd(withStale(t, c)) },
		"beneath": func(t *testing.T, c *intCache) *intCache { return withStale(t, rejectingOdd(c)) },
	} {
		t.Run(name, func(t *testing.T) {
			kit.Each(t, func(t *testing.T, b kit.Backend) {
				var origin kit.Origin[string, int]
				cache := compose(t, evicting.Wrap(kit.Cache(t, b, memoize.Options[string, int]{Inline: true})))
				lookup := func() *future.Future[intAnswer] {
					return future.Go(t.Context(), func(ctx context.Context) (intAnswer, error) {
						return cache.Lookup(ctx, "k", memoize.Go(origin.Load))
					})
				}
				cache.Set("k", 1)
				failed := lookup()
				origin.Last().Fail(kit.ErrDown)
				kit.Gives(t, failed, intAnswer{Value: 1, Source: memoize.Stale, Err: kit.ErrDown})

				slow := lookup()
				kit.Advance(time.Second)
				kit.Gives(t, slow, intAnswer{Value: 1, Source: memoize.Stale, Age: time.Second, Err: kit.ErrDown})

				reloaded := lookup()
				kit.Equal(t, "loads", origin.Count(), 2)
				origin.Last().Return(2)
				kit.Gives(t, reloaded, intAnswer{Value: 2, Source: memoize.Loaded, ExpiresIn: memoize.Forever})
			})
		})
	}
}

func TestStaleHidesACycleAndFallbackDoesNot(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		cache := evicting.Wrap(kit.Cache(t, b, memoize.Options[string, int]{TTL: time.Minute, KeepExpired: time.Hour}))
		start := memoize.Go(func(ctx context.Context, key string) (int, error) { return cache.Await(ctx, key, nil) })
		cache.Set("k", 1)
		kit.Advance(time.Minute)

		answer, err := withStale(t, cache).Lookup(t.Context(), "k", start)
		kit.Is(t, err, nil)
		kit.Equal(t, "answer", answer, intAnswer{Value: 1, Source: memoize.Stale, Age: time.Minute, Err: memoize.ErrCycle})

		_, err = refresh.Fallback(cache, cache.Reload(t.Context(), "k", start), refresh.FallbackOptions{}).Await(t.Context())
		kit.Is(t, err, memoize.ErrCycle)
	})
}

func TestIfSlowLimitsTheWaitForHooksOfAReloadThatEndedAtOnce(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		hookMayReturn := make(chan struct{})
		defer close(hookMayReturn)
		cache := kit.Cache(t, b, memoize.Options[string, int]{
			TTL: time.Minute, KeepExpired: time.Hour, OnRemove: func(string, int, memoize.Cause) { <-hookMayReturn },
		})
		// This layer lets the reload store its value before Stale has looked at it.
		cache = cache.Wrap(memoize.Layer[string, int]{Resolve: func(next memoize.Resolver[string, int]) memoize.Resolver[string, int] {
			return func(ctx context.Context, seen memoize.Ref[string, int], start memoize.Starter[string, int]) memoize.Ref[string, int] {
				defer time.Sleep(time.Millisecond)
				return next(ctx, seen, start)
			}
		}})
		cache = withStale(t, cache)
		cache.Set("k", 1)
		kit.Advance(time.Minute)

		got := future.Go(t.Context(), func(ctx context.Context) (int, error) {
			return cache.Await(ctx, "k", memoize.Go(func(context.Context, string) (int, error) { return 2, nil }))
		})
		kit.Advance(time.Second)
		kit.Gives(t, got, 2)
	})
}

package refresh

import (
	"context"
	"errors"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// StaleOptions configure [Stale].
type StaleOptions struct {
	IfSlow  time.Duration // how long each caller waits for the reload; 0 means until it ends
	Backoff Backoff       // after a failed reload, the old value answers at once for this long
}

// Stale returns a view of cache in which an expired value answers when its reload
// fails or is slow. The window for that is the cache's KeepExpired. An old value
// never answers once it has been invalidated, or the loader has said ErrNotFound.
//
// Each caller that has an old value to fall back on waits on its own, so its
// interrupt does not reach the load.
func Stale[K comparable, V any](cache *memoize.Cache[K, V], opts StaleOptions) (*memoize.Cache[K, V], error) {
	if err := check.First("refresh", check.NotNegative("IfSlow", opts.IfSlow), opts.Backoff.validate()); err != nil {
		return nil, err
	}
	clk := cache.Clock()
	return cache.Wrap(memoize.Layer[K, V]{Resolve: func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			if !seen.Expired() {
				return next(ctx, seen, start)
			}
			if resting(opts.Backoff, seen) {
				return seen
			}
			return fallBack(next(ctx, seen, start), clk, opts.IfSlow)
		}
	}}), nil
}

// fallBack returns reload, answered by the old value if it fails or outlasts ifSlow.
func fallBack[K comparable, V any](reload memoize.Ref[K, V], clk clock.Clock, ifSlow time.Duration) memoize.Ref[K, V] {
	asked := clk.Now() // GetAll awaits its keys in turn, and their waits must not add up
	return reload.Via(func(ctx context.Context) (memoize.Answer[V], error) {
		if ifSlow > 0 && outlasts(ctx, reload, clk, ifSlow-max(0, clk.Since(asked))) {
			if old, ok := reload.Previous(); ok {
				return old.Await(ctx)
			}
		}
		answer, err := reload.Await(ctx)
		if err == nil || errors.Is(err, ctx.Err()) || errors.Is(err, memoize.ErrNotFound) {
			return answer, err
		}
		old, ok := reload.Previous() // Invalidate and Close remove it
		if !ok {
			return answer, err
		}
		answer, _ = old.Await(ctx)
		answer.Err = err
		return answer, nil
	})
}

// outlasts waits up to d for reload, and reports whether that was not enough.
func outlasts[K comparable, V any](ctx context.Context, reload memoize.Ref[K, V], clk clock.Clock, d time.Duration) bool {
	if d > 0 {
		timer := clk.Timer(d)
		defer timer.Stop()
		select {
		case <-reload.Done():
		case <-ctx.Done():
			return false
		case <-timer.C:
		}
	}
	select {
	case <-reload.Done():
		return false
	default:
		return true
	}
}

package refresh

import (
	"context"
	"errors"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// StaleOptions configure [Stale].
type StaleOptions struct {
	IfSlow  time.Duration // how long each call waits for the reload; 0 means until it ends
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
	clk := timing.New(cache.Clock(), 0)
	return cache.Wrap(memoize.Layer[K, V]{Resolve: func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			if !seen.Expired() {
				return next(ctx, seen, start)
			}
			if resting(opts.Backoff, seen) {
				return seen
			}
			// Fixed before the reload starts, and not at Await: GetAll awaits its keys
			// in turn, and their waits must not add up.
			slowAt := int64(timing.Never)
			if opts.IfSlow > 0 {
				slowAt = timing.Add(clk.Now(), max(0, opts.IfSlow-seen.Waited()))
				seen = seen.WithoutInline()
			}
			return fallBack(next(ctx, seen, start), clk, slowAt)
		}
	}}), nil
}

// fallBack returns reload, answered by the old value if it fails or is still running at slowAt.
func fallBack[K comparable, V any](reload memoize.Ref[K, V], clk *timing.Clock, slowAt int64) memoize.Ref[K, V] {
	return reload.Via(func(ctx context.Context) (memoize.Answer[V], error) {
		answer, slow, err := awaitUntil(ctx, reload, clk, slowAt)
		if slow {
			if old, ok := reload.Previous(); ok {
				return old.Await(ctx)
			}
			answer, err = reload.Await(ctx)
		}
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

// awaitUntil is reload.Await that gives up at slowAt, and reports whether it did.
func awaitUntil[K comparable, V any](ctx context.Context, reload memoize.Ref[K, V], clk *timing.Clock, slowAt int64) (answer memoize.Answer[V], slow bool, err error) {
	patience, giveUp := context.WithCancel(ctx)
	defer giveUp()
	alarm := clk.NewAlarm(giveUp)
	defer alarm.Stop()
	alarm.Set(slowAt)
	if answer, err = reload.Await(patience); err == nil || !errors.Is(err, patience.Err()) {
		return answer, false, err
	}
	err = ctx.Err() // the caller must never see the cancellation of patience
	return answer, err == nil, err
}

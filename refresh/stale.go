package refresh

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/fallback"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// StaleOptions configure [Stale].
type StaleOptions struct {
	IfSlow  time.Duration // how long each call waits for the reload; 0 means until it ends
	Backoff Backoff       // after a failed reload, the old value answers at once for this long
}

// Stale returns a view of cache in which an expired value answers when its reload
// fails, even with ErrCycle, or is slow. An old value never answers once it has been
// invalidated, or the loader has said ErrNotFound.
//
// The window for that is the cache's KeepExpired. Without it no value is held once it has
// expired, so none can answer. Only one that a layer set aside with [memoize.Ref.Absent]
// can, until it expires.
//
// Each caller that has an old value to fall back on waits on its own, so its
// interrupt does not reach the load.
func Stale[K comparable, V any](cache *memoize.Cache[K, V], opts StaleOptions) (*memoize.Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	clk := timing.New(cache.Clock(), 0)
	return cache.Wrap(memoize.Layer[K, V]{Resolve: func(next memoize.Resolver[K, V]) memoize.Resolver[K, V] {
		return func(ctx context.Context, seen memoize.Ref[K, V], start memoize.Starter[K, V]) memoize.Ref[K, V] {
			if old, ok := seen.Previous(); ok { // a layer above wants it reloaded
				seen = old
			}
			if seen.Expired() && opts.Backoff.resting(seen.Failures()) {
				return seen
			}
			var rules fallback.Rules
			if opts.IfSlow > 0 && (seen.Expired() || seen.Fresh()) { // a layer beneath may want a fresh one reloaded
				// Fixed before the reload starts, and not at Await: GetAll awaits its keys
				// in turn, and their waits must not add up.
				rules.Clock = clk
				rules.SlowAt = timing.Add(clk.Now(), max(0, opts.IfSlow-seen.Waited()))
				seen = seen.WithoutInline()
			}
			reload := next(ctx, seen, start)
			// A quick load may have replaced the old value already. IfSlow still limits the wait for its hooks.
			limited := rules.Clock != nil && !reload.Fresh()
			if _, hasOld := reload.Previous(); !hasOld && !limited {
				return reload
			}
			return fallback.On(reload, rules, reload.Previous)
		}
	}}), nil
}

func (o StaleOptions) validate() error {
	return check.First("refresh", check.NotNegative("IfSlow", o.IfSlow), o.Backoff.validate())
}

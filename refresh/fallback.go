package refresh

import (
	"context"
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/fallback"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// FallbackOptions are one caller's choices for [Fallback].
type FallbackOptions struct {
	Timeout time.Duration // how long to wait, from the call of Fallback; 0 or less means until the load ends
	NoStale bool          // a failure or a timeout is an error, even if a value is stored
}

// Fallback does for one call what [Stale] does for a cache. It returns load, a Ref from
// cache, changed so that its key's stored value answers if the load fails or outlasts
// the timeout. That value may be a fresh one, as under [memoize.Cache.Restart]. It does
// not block.
//
// With no value stored, the timeout is a [context.DeadlineExceeded], and the load goes
// on. No value hides [memoize.ErrNotFound], [memoize.ErrCycle] or the end of the caller's context.
func Fallback[K comparable, V any](cache *memoize.Cache[K, V], load memoize.Ref[K, V], opts FallbackOptions) memoize.Ref[K, V] {
	return fallback.On(load, opts.rules(cache.Clock()), func() (old memoize.Ref[K, V], ok bool) {
		if opts.NoStale {
			return old, false
		}
		return cache.Stored(load.Key())
	})
}

func (o FallbackOptions) rules(source clock.Clock) fallback.Rules {
	rules := fallback.Rules{ShowCycle: true}
	if o.Timeout > 0 {
		rules.Clock = timing.New(source, 0)
		rules.SlowAt = timing.Deadline(0, o.Timeout)
		rules.SlowErr = fmt.Errorf("refresh: no answer within %v: %w", o.Timeout, context.DeadlineExceeded)
	}
	return rules
}

package refresh

import (
	"context"
	"errors"
	"fmt"
	"time"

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
	clk, slowAt := timing.New(cache.Clock(), 0), int64(timing.Never)
	if opts.Timeout > 0 {
		slowAt = timing.Deadline(0, opts.Timeout)
	}
	return load.Via(func(ctx context.Context) (memoize.Answer[V], error) {
		answer, slow, err := awaitUntil(ctx, load, clk, slowAt)
		if slow {
			err = fmt.Errorf("refresh: no answer within %v: %w", opts.Timeout, context.DeadlineExceeded)
		}
		if err == nil || opts.NoStale || ctx.Err() != nil || errors.Is(err, memoize.ErrNotFound) || errors.Is(err, memoize.ErrCycle) {
			return answer, err
		}
		old, ok := cache.Stored(load.Key())
		if !ok || old.Err() != nil {
			return answer, err
		}
		answer, _ = old.Await(ctx) // a stored value has no error to give
		answer.Source, answer.Err = memoize.Stale, err
		return answer, nil
	})
}

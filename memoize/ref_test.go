package memoize_test

import (
	"context"
	"testing"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestLoadFromAnOldRefHasItsWholeTime(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		ctx, start := t.Context(), memoize.Go(o.Load)
		c.Set("renewed", 1)
		stored, _ := c.Stored("renewed")
		var later func()
		c.Wrap(memoize.Layer[string, int]{Resolve: func(next memoize.Resolver[string, int]) memoize.Resolver[string, int] {
			return func(ctx context.Context, seen memoize.Ref[string, int], start memoize.Starter[string, int]) memoize.Ref[string, int] {
				later = func() { next(ctx, seen, start) }
				return seen
			}
		}}).GetOrStart(ctx, "put off", start)

		kit.Advance(2 * time.Minute)
		stored.Renew(ctx, start)
		later()
		kit.Advance(time.Minute - 1)
		kit.Equal(t, "loads in flight", c.InFlight(), 2)
		kit.Advance(1)
		kit.Equal(t, "loads in flight at the timeout", c.InFlight(), 0)
	})
}

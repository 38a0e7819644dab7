package memoize_test

import (
	"context"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestRestartTakesThePlaceOfTheLoadInFlight(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		ctx, start := t.Context(), memoize.Go(o.Load)
		first := c.GetOrStart(ctx, "k", start).Future(ctx)
		revoked := o.Last()
		second := c.Restart(ctx, "k", start).Future(ctx)

		over, cancel := context.WithCancel(ctx)
		cancel()
		kit.Fails(t, c.Restart(over, "k", start).Future(ctx), context.Canceled)
		kit.Equal(t, "loads", o.Count(), 2)

		o.Last().Return(2)
		revoked.Return(1)
		kit.Gives(t, first, 1)
		kit.Gives(t, second, 2)
		stored, _ := c.GetIfPresent("k")
		kit.Equal(t, "stored", stored, 2)
	})
}

package refresh_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

func TestEachCallChoosesItsFallback(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := evicting.Wrap(kit.Cache(t, b, memoize.Options[string, int]{}))
		var origin kit.Origin[string, int]
		reload := func(key string, opts refresh.FallbackOptions) memoize.Ref[string, int] {
			return refresh.Fallback(c, c.Reload(t.Context(), key, memoize.Go(origin.Load)), opts)
		}
		c.Set("k", 7)
		lenient := reload("k", refresh.FallbackOptions{}).Future(t.Context())
		strict := reload("k", refresh.FallbackOptions{NoStale: true}).Future(t.Context())

		began := time.Now()
		answer, err := reload("k", refresh.FallbackOptions{Timeout: time.Second}).Await(t.Context())
		kit.Is(t, err, nil)
		kit.Is(t, answer.Err, context.DeadlineExceeded)
		kit.Equal(t, "answer", [3]any{answer.Value, answer.Source, time.Since(began)}, [3]any{7, memoize.Stale, time.Second})

		kit.Waits(t, lenient)
		origin.Last().Fail(kit.ErrDown)
		kit.Gives(t, lenient, 7)
		kit.Fails(t, strict, kit.ErrDown)

		_, err = reload("cold", refresh.FallbackOptions{Timeout: time.Second}).Await(t.Context())
		kit.Is(t, err, context.DeadlineExceeded)
		kit.Is(t, origin.Last().Ctx.Err(), nil)
	})
}

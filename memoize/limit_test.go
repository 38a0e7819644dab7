package memoize_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestLimitMakesAFunctionWaitForATurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lim, err := memoize.NewLimiter(memoize.LimitOptions{MaxLoads: 1, MaxQueued: 2})
		kit.Is(t, err, nil)
		var o origin
		limited := memoize.Limit(lim, o.Load)
		call := func(key string) *future.Future[int] {
			defer synctest.Wait()
			return future.Go(t.Context(), func(ctx context.Context) (int, error) { return limited(ctx, key) })
		}
		running, leaving, waiting := call("running"), call("leaving"), call("waiting")
		kit.Fails(t, call("one too many"), memoize.ErrOverloaded)
		leaving.Interrupt(nil)
		kit.Equal(t, "calls", o.Count(), 1)

		o.Last().Return(1)
		kit.Gives(t, running, 1)
		kit.Equal(t, "the next call", o.Last().Key, "waiting")
		o.Last().Return(2)
		kit.Gives(t, waiting, 2)
		kit.Equal(t, "turns held", lim.Held(), 0)
	})
}

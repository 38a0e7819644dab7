package cortado_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestSetFutureIsALoadInFlight(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		var value, failure, never future.Promise[int]
		r.Set("k", 1)
		earlier := r.get("failing")
		r.SetFuture("k", value.Future())
		r.SetFuture("failing", failure.Future())
		r.SetFuture("never", never.Future())
		r.SetFuture("ready", future.Resolved(4))
		r.lacks("k")
		r.has("ready", 4)
		waiter, failed, timedOut := r.get("k"), r.get("failing"), r.get("never")
		r.origin.Last().Return(3)
		value.Resolve(2)
		failure.Reject(kit.ErrDown)
		kit.Advance(time.Minute)
		kit.Gives(t, earlier, 3)
		kit.Gives(t, waiter, 2)
		kit.Fails(t, failed, kit.ErrDown)
		kit.Fails(t, timedOut, context.DeadlineExceeded)
		kit.Waits(t, never.Future())
		r.has("k", 2)
		r.lacks("failing")
		r.removals("k=1 replaced")
	})
}

func TestFunctionThatReturnsAFutureCanBeMemoized(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var promises [2]future.Promise[int]
		var calls kit.Log[int]
		c := build(t, b, memoize.FromFuture(func(_ context.Context, key int) *future.Future[int] {
			calls.Add(key)
			return promises[key].Future()
		}), intOptions{})
		first, second, hung := c.GetAsync(t.Context(), 0), c.GetAsync(t.Context(), 0), c.GetAsync(t.Context(), 1)
		promises[0].Resolve(7)
		kit.Advance(time.Minute)
		kit.Gives(t, first, 7)
		kit.Gives(t, second, 7)
		kit.Fails(t, hung, context.DeadlineExceeded)
		kit.Fails(t, promises[1].Future(), context.DeadlineExceeded)
		kit.Equal(t, "calls", len(calls.Items()), 2)
	})
}

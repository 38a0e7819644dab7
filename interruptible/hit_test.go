package interruptible_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

func TestDetachedHitAllocatesOnlyItsFuture(t *testing.T) {
	slow.WithoutRace(t) // those runs inline nothing, which costs an allocation
	cache := kit.Cache(t, "adaptive", memoize.Options[int, int]{TTL: time.Hour})
	cache.Set(1, 2)
	get := interruptible.Detach(memoize.Async(func(context.Context, int) (int, error) { return 0, kit.ErrDown }, evicting.Wrap(cache)))
	ctx, got := t.Context(), 0
	kit.Equal(t, "allocations", testing.AllocsPerRun(100, func() { got, _ = get(ctx, 1).Await(ctx) }), 1)
	kit.Equal(t, "value", got, 2)
}

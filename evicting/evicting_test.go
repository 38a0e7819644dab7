package evicting_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/evicting"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	cache    = memoize.Cache[string, int]
	origin   = kit.Origin[string, int]
	ref      = memoize.Ref[string, int]
	resolver = memoize.Resolver[string, int]
)

func each(t *testing.T, test func(*testing.T, *cache, *origin)) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		test(t, kit.Cache(t, b, memoize.Options[string, int]{}), new(origin))
	})
}

func TestWrapDropsAFailureBeforeWaitersWake(t *testing.T) {
	each(t, func(t *testing.T, c *cache, o *origin) {
		found := true
		memoize.Async(o.Load, evicting.Wrap(c))(t.Context(), "k").OnDone(func(int, error) {
			_, found = c.Get(t.Context(), "k")
		})
		o.Last().Fail(kit.ErrDown)
		kit.Equal(t, "the failure was there to find", found, false)
	})
}

func TestExceptRemembersOneKindOfFailure(t *testing.T) {
	each(t, func(t *testing.T, c *cache, o *origin) {
		fetch := memoize.Async(o.Load, evicting.Except(c, kit.ErrDown, time.Second))
		fetch(t.Context(), "k")
		o.Last().Fail(errors.New("another"))
		fetch(t.Context(), "k")
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, fetch(t.Context(), "k"), kit.ErrDown)
		kit.Equal(t, "loads", o.Count(), 2)
		kit.Advance(time.Second)
		kit.Waits(t, fetch(t.Context(), "k"))
	})
}

func TestLazyDropsAFailureWhenItIsNextLookedUp(t *testing.T) {
	each(t, func(t *testing.T, c *cache, o *origin) {
		lazy := evicting.Lazy(c)
		fetch := memoize.Async(o.Load, lazy)
		fetch(t.Context(), "k")
		o.Last().Fail(kit.ErrDown)
		stored, _ := c.Stored("k")
		kit.Is(t, stored.Err(), kit.ErrDown)

		_, found := lazy.Get(t.Context(), "k")
		kit.Equal(t, "found through the lazy view", found, false)
		_, found = c.Stored("k")
		kit.Equal(t, "still stored", found, false)

		fetch(t.Context(), "k")
		o.Last().Fail(kit.ErrDown)
		retry := fetch(t.Context(), "k")
		o.Last().Return(7)
		kit.Gives(t, retry, 7)
	})
}

// A caller sees the failure, a newer value is stored, and only then does the caller evict.
func TestLazyLeavesANewerEntry(t *testing.T) {
	each(t, func(t *testing.T, c *cache, o *origin) {
		memoize.Async(o.Load, c)(t.Context(), "k")
		o.Last().Fail(kit.ErrDown)
		slow := evicting.Lazy(c).Wrap(memoize.Layer[string, int]{Resolve: func(next resolver) resolver {
			return func(ctx context.Context, seen ref, start memoize.Starter[string, int]) ref {
				c.Set("k", 7)
				return next(ctx, seen, start)
			}
		}})
		kit.Gives(t, memoize.Async(o.Load, slow)(t.Context(), "k"), 7)
		kit.Equal(t, "Len", c.Len(), 1)
	})
}

func ExampleWrap() {
	cache, err := memoize.New(memoize.Options[string, string]{})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()

	attempts := 0
	fetch := memoize.Async(func(_ context.Context, key string) (string, error) {
		if attempts++; attempts == 1 {
			return "", errors.New("connection reset")
		}
		return "fresh " + key, nil
	}, evicting.Wrap(cache))

	ctx := context.Background()
	_, err = fetch(ctx, "beans").Await(ctx)
	fmt.Println(err)
	fmt.Println(fetch(ctx, "beans").Await(ctx))
	// Output:
	// connection reset
	// fresh beans <nil>
}

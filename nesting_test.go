package cortado_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

type (
	intCache   = cortado.Cache[int, int]
	intOptions = cortado.Options[int, int]
)

// recursive returns a cache whose loader is given the cache.
func recursive(t *testing.T, b kit.Backend, opts intOptions, load func(context.Context, *intCache, int) (int, error)) (c *intCache) {
	c = build(t, b, func(ctx context.Context, key int) (int, error) { return load(ctx, c, key) }, opts)
	return c
}

func TestLoaderMayUseTheCacheForOtherKeys(t *testing.T) {
	for _, opts := range []intOptions{{}, {MaxLoads: 1, MaxQueued: -1}} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			fib := recursive(t, b, opts, func(ctx context.Context, c *intCache, n int) (int, error) {
				if n < 2 {
					return n, nil
				}
				parts, err := future.All(c.GetAsync(ctx, n-1), c.GetAsync(ctx, n-2)).Await(ctx)
				if err != nil {
					return 0, err
				}
				return parts[0] + parts[1], nil
			})
			kit.Gives(t, fib.GetAsync(t.Context(), 40), 102_334_155)
		})
	}
}

func TestChainBackToItsOwnKeyIsACycle(t *testing.T) {
	for _, length := range []int{1, 3, 200} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := recursive(t, b, intOptions{}, func(ctx context.Context, c *intCache, n int) (int, error) {
				return c.Get(ctx, (n+1)%length)
			})
			kit.Fails(t, c.GetAsync(t.Context(), 0), cortado.ErrCycle)
			kit.Equal(t, "loads in flight", c.Stats().InFlight, 0)
		})
	}
}

func TestCycleBetweenTwoCallers(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{}, func(ctx context.Context, c *intCache, n int) (int, error) {
			time.Sleep(time.Second) // both loads have begun
			return c.Get(ctx, 1-n)
		})
		first, second := c.GetAsync(t.Context(), 0), c.GetAsync(t.Context(), 1)
		kit.Advance(time.Second)
		kit.Fails(t, first, cortado.ErrCycle)
		kit.Fails(t, second, cortado.ErrCycle)
	})
}

func TestCycleThroughAnotherCache(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var outer *intCache
		inner := build(t, b, func(ctx context.Context, n int) (int, error) {
			if n == 0 {
				return outer.Get(ctx, n)
			}
			return n, nil
		}, intOptions{})
		outer = build(t, b, inner.Get, intOptions{})
		kit.Gives(t, outer.GetAsync(t.Context(), 5), 5)
		kit.Fails(t, outer.GetAsync(t.Context(), 0), cortado.ErrCycle)
	})
}

func TestCycleThroughARevokedLoad(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{}, func(ctx context.Context, c *intCache, n int) (int, error) {
			c.Invalidate(n)
			return c.Get(ctx, n)
		})
		kit.Fails(t, c.GetAsync(t.Context(), 0), cortado.ErrCycle)
	})
}

func TestCycleThroughABatch(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *intCache
		c = build(t, b, nil, intOptions{LoadAll: func(ctx context.Context, keys []int) (map[int]int, error) {
			return c.GetAll(ctx, keys[1:])
		}})
		_, err := c.GetAll(t.Context(), []int{1, 2})
		kit.Is(t, err, cortado.ErrCycle)
	})
}

func TestWaitThatWasGivenUpIsNoCycle(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{}, func(ctx context.Context, c *intCache, n int) (int, error) {
			if n == 1 {
				time.Sleep(2 * time.Second)
				return c.Get(ctx, 0)
			}
			brief, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, _ = c.Get(brief, 1)
			time.Sleep(2 * time.Second)
			return 7, nil
		})
		one := c.GetAsync(t.Context(), 1)
		c.GetAsync(t.Context(), 0)
		kit.Advance(3 * time.Second)
		kit.Gives(t, one, 7)
	})
}

func TestLoaderThatJoinsAQueuedLoadDoesNotDeadlock(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{MaxLoads: 1}, func(ctx context.Context, c *intCache, n int) (int, error) {
			if n == 1 {
				return 7, nil
			}
			time.Sleep(time.Second)
			return c.Get(ctx, 1)
		})
		holder := c.GetAsync(t.Context(), 0)
		kit.Waits(t, holder)
		kit.Waits(t, c.GetAsync(t.Context(), 1))
		kit.Advance(time.Second)
		kit.Gives(t, holder, 7)
	})
}

func TestLoadThatItsStarterGaveUpOnIsNoCycle(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		c = build(t, b, func(ctx context.Context, key string) (int, error) {
			if key == "inner" {
				time.Sleep(2 * time.Second)
				return c.Get(ctx, "outer")
			}
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, _ = c.Get(ctx, "inner")
			time.Sleep(2 * time.Second)
			return 1, nil
		}, options{})
		outer := c.GetAsync(t.Context(), "outer")
		kit.Advance(time.Second)
		inner := c.GetAsync(t.Context(), "inner")
		kit.Advance(2 * time.Second)
		kit.Gives(t, outer, 1)
		kit.Gives(t, inner, 1)
	})
}

func TestNotAbsentKeepsTheOuterStaleValue(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		f := r.lookup("k")
		r.origin.Last().Fail(cortado.NotAbsent(fmt.Errorf("%w: %w", kit.ErrDown, cortado.ErrNotFound)))
		answer, _ := f.Await(t.Context())
		kit.Equal(t, "value", answer.Value, 1)
		kit.Is(t, answer.Err, kit.ErrDown)
		kit.Is(t, cortado.NotAbsent(nil), nil)
	})
}

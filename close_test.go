package cortado_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestCloseFailsWaitersAndCancelsLoads(t *testing.T) {
	each(t, options{TTL: time.Second, StaleIfError: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("stale", 1)
		kit.Advance(time.Second)
		r.Set("fresh", 1)
		revoked := r.get("k")
		r.Invalidate("k")
		current, stale := r.GetAsync(t.Context(), "k"), r.get("stale")
		kit.Is(t, r.Close(), nil)

		kit.Fails(t, revoked, cortado.ErrClosed)
		kit.Fails(t, current, cortado.ErrClosed)
		kit.Fails(t, stale, cortado.ErrClosed)
		for _, call := range r.origin.Calls() {
			kit.Is(t, call.Ctx.Err(), context.Canceled)
		}
		r.Set("fresh", 2)
		r.lacks("fresh")
		kit.Fails(t, r.get("fresh"), cortado.ErrClosed)
		kit.Fails(t, r.getAll("fresh"), cortado.ErrClosed)
		kit.Fails(t, r.getAll(), cortado.ErrClosed)
		kit.Equal(t, "Len", r.Len(), 0)
		kit.Equal(t, "errors reported", len(r.errs.Items()), 0)
	})
}

func TestCloseIsSafeBesideAnyCall(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		for range 30 {
			c := build(t, b, identity[int], intOptions{Capacity: 8, TTL: time.Hour})
			var wg sync.WaitGroup
			for g := range 4 {
				wg.Go(func() {
					for i := range 60 {
						if got, err := c.Get(t.Context(), i%16); err == nil && got != i%16 || err != nil && !errors.Is(err, cortado.ErrClosed) {
							t.Errorf("Get(%d) = %d, %v", i%16, got, err)
						}
						c.Set(i, i)
						c.InvalidateFunc(func(k, _ int) bool { return k == i })
						if i%20 == 0 {
							c.InvalidateAll()
						}
						if g < 2 && i == 30 {
							_ = c.Close()
						}
					}
				})
			}
			wg.Wait()
			kit.Equal(t, "Len", c.Len(), 0)
		}
	})
}

func TestLoaderMayCloseTheCache(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{}, func(_ context.Context, c *intCache, _ int) (int, error) { return 1, c.Close() })
		kit.Fails(t, c.GetAsync(t.Context(), 0), cortado.ErrClosed)
	})
}

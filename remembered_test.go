package cortado_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func failingWith(err error) func(context.Context, int) (int, error) {
	return func(context.Context, int) (int, error) { return 0, err }
}

func TestAbsencesAreRememberedWhateverTheUnitOfWeight(t *testing.T) {
	slow.WithoutRace(t)
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		const rows, absent = 90_000, 5000
		c := build(t, b, failingWith(cortado.ErrNotFound), intOptions{
			Capacity: 100_000, Weigh: weighValue, NotFoundTTL: time.Hour, Inline: true, RecordStats: true,
		})
		for key := range 90 {
			c.Set(-1-key, rows/90)
		}
		for i := range 3 * absent {
			_, _ = c.Get(t.Context(), i%absent)
		}
		kit.Equal(t, "loads", c.Stats().Loads, absent)
		kit.Equal(t, "values", c.Len(), 90)
	})
}

func TestFloodOfAbsencesDoesNotKeepOutTheNext(t *testing.T) {
	c := build(t, "adaptive", func(context.Context, string) (int, error) { return 0, cortado.ErrNotFound }, options{
		Capacity: 100_000, Weigh: func(string, int) int64 { return 1 }, NotFoundTTL: time.Hour, Inline: true, RecordStats: true,
	})
	const flood = 4000
	padding := strings.Repeat("k", 1000)
	for i := range flood {
		_, _ = c.Get(t.Context(), padding+strconv.Itoa(i))
	}
	for range 10 {
		_, _ = c.Get(t.Context(), padding)
	}
	kit.Equal(t, "loads", c.Stats().Loads, flood+1)
}

func TestRememberedErrorsSurviveMoreShards(t *testing.T) {
	const failing = 2100
	c := build(t, "adaptive", failingWith(kit.ErrDown), intOptions{
		Capacity: 1 << 30, Weigh: weighValue, ErrorTTL: time.Hour, Inline: true, RecordStats: true,
	})
	for range 2 {
		for key := range failing {
			_, _ = c.Get(t.Context(), key)
		}
		for key := range 5000 {
			c.Set(-1-key, 1)
		}
	}
	kit.Equal(t, "loads", c.Stats().Loads, failing)
	c.InvalidateAll()
	kit.Equal(t, "weight", c.Stats().Weight, 0)
}

func TestErrorTTLSparesTheOrigin(t *testing.T) {
	each(t, options{ErrorTTL: time.Second}, func(t *testing.T, r *rig) {
		for i, end := range []func(){func() { kit.Advance(time.Second) }, func() { r.Invalidate("k") }, r.InvalidateAll} {
			r.get("k")
			r.origin.Last().Fail(kit.ErrDown)
			kit.Fails(t, r.get("k"), kit.ErrDown)
			kit.Fails(t, r.getAll("k"), kit.ErrDown)
			r.lacks("k")
			r.loads(i + 1)
			end()
		}
		for i, err := range []error{context.Canceled, context.DeadlineExceeded, cortado.ErrOverloaded, cortado.ErrNotFound, kit.ErrDown} {
			r.get("k")
			r.loads(4 + i)
			r.origin.Last().Fail(fmt.Errorf("wrapped: %w", err))
		}
		r.Set("k", 1)
		r.has("k", 1)
		r.removals()
	})
}

func TestErrorTTLDisplacesNoValue(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var loads kit.Log[int]
		c := build(t, b, func(_ context.Context, key int) (int, error) { loads.Add(key); return 0, kit.ErrDown },
			intOptions{Capacity: 10, ErrorTTL: time.Hour, TTL: time.Minute, StaleIfError: time.Hour, Inline: true})
		for key := range 10 {
			c.Set(key, key)
		}
		kit.Advance(time.Minute)
		for key := range 3000 {
			for range 2 {
				if got, err := c.Get(t.Context(), key); key < 10 && (got != key || err != nil) {
					t.Fatalf("the stale value of %d is %d, %v", key, got, err)
				}
			}
		}
		kit.Equal(t, "Len", c.Len(), 10)
		kit.Equal(t, "loads, with 1,024 errors remembered", len(loads.Items()), 10+1024+2*(2990-1024))
	})
}

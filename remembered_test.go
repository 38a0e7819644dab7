package cortado_test

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func failingWith(err error) func(context.Context, int) (int, error) {
	return func(context.Context, int) (int, error) { return 0, err }
}

func TestAbsencesAreRememberedWhateverTheUnitOfWeight(t *testing.T) {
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

package memoize_test

import (
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestCountRecordsARefAsOneLookup(t *testing.T) {
	each(t, options{RecordStats: true}, func(t *testing.T, c *cache, o *origin) {
		absent, _ := c.Stored("k")
		c.Set("k", 1)
		fresh, _ := c.Stored("k")
		started := c.Reload(t.Context(), "k", memoize.Go(o.Load))
		shared, _ := c.Loading(t.Context(), "k")
		counts := func() [3]uint64 {
			s := c.Stats()
			return [3]uint64{s.Hits, s.Misses, s.SharedLoads}
		}
		kit.Equal(t, "hits, misses and shared loads", counts(), [3]uint64{})

		absent.Count()
		fresh.Count()
		started.Count()
		shared.Count()
		kit.Equal(t, "hits, misses and shared loads", counts(), [3]uint64{1, 3, 1})
	})
}

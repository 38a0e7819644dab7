package cortado_test

import (
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestStatsCountEachEvent(t *testing.T) {
	each(t, options{RecordStats: true, TTL: time.Minute, StaleIfError: time.Minute}, func(t *testing.T, r *rig) {
		r.get("k")
		r.get("k")
		kit.Equal(t, "loads in flight", r.Stats().InFlight, 1)
		kit.Advance(3 * time.Second)
		r.origin.Last().Return(1)
		r.get("k")
		r.lookup("k")
		r.has("k", 1)
		r.lacks("other")
		kit.Advance(time.Minute)
		r.get("k")
		r.origin.Last().Fail(kit.ErrDown)
		kit.Advance(time.Minute)
		r.Set("a", 1)
		r.Set("a", 2)
		r.Invalidate("a")
		r.Set("b", 1)
		kit.Equal(t, "stats", r.Stats(), cortado.Stats{
			Hits: 3, Misses: 4, SharedLoads: 1, StaleAnswers: 1,
			Loads: 2, LoadFailures: 1, LoadTime: 3 * time.Second,
			Expired: 1, Replaced: 1, Invalidated: 1,
			Entries: 1, Weight: 1,
		})
	})
}

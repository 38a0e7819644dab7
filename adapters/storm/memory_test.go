package storm_test

import (
	"context"
	"runtime"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestDroppedCacheIsCollected(t *testing.T) {
	var kept context.Context // as a value might keep it
	kit.Collected(t, func() *storm.Cache[string, int] {
		c, err := storm.New(options{})
		kit.Is(t, err, nil)
		_, err = c.GetOrLoad(t.Context(), "loaded", func(ctx context.Context, key string) (entry, error) {
			kept = ctx
			return after(0, 7, nil)(ctx, key)
		})
		kit.Is(t, err, nil)
		_, err = c.Get(t.Context(), "never put")
		kit.Is(t, err, storm.ErrNoSuchEntry)
		return c
	})
	runtime.KeepAlive(kept)
}

func TestCrowdLeavesNoMemoryBehind(t *testing.T) {
	with(t, options{FanOut: 5000}, func(t *testing.T, r *rig) {
		before := kit.Heap()
		for i := range 5000 {
			_, err := r.Get(t.Context(), strconv.Itoa(i))
			kit.Is(t, err, storm.ErrNoSuchEntry)
		}
		during := kit.Heap() - before
		for i := range 5000 {
			r.GiveUp(strconv.Itoa(i))
			synctest.Wait()
		}
		kit.Advance(time.Minute)
		left := kit.Heap() - before
		kit.AtMost(t, "bytes left", left, during/50)
	})
}

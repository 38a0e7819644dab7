package cortado_test

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestTTLIsExactAndReadsDoNotExtendIt(t *testing.T) {
	each(t, options{TTL: time.Minute}, func(t *testing.T, r *rig) {
		r.get("k")
		kit.Advance(30 * time.Second) // the TTL counts from the end of the load
		r.origin.Last().Return(1)
		kit.Advance(time.Minute - 1)
		kit.Gives(t, r.get("k"), 1)
		time.Sleep(time.Nanosecond)
		r.lacks("k")
		kit.Waits(t, r.get("k"))
	})
}

func TestLargestDurationMeansVeryLong(t *testing.T) {
	for _, long := range []time.Duration{math.MaxInt64, math.MaxInt64 - 1} {
		for _, opts := range []options{
			{TTL: long, LoadTimeout: long, StaleIfError: long, StaleIfSlow: long, NotFoundTTL: long, IdleTTL: long},
			{TTL: long, TTLJitter: 0.1},
			{RefreshAfter: long},
		} {
			each(t, opts, func(t *testing.T, r *rig) {
				kit.Advance(time.Second)
				r.get("k")
				kit.Advance(time.Second)
				r.origin.Last().Return(1)
				kit.Advance(time.Hour)
				kit.Gives(t, r.get("k"), 1)
				r.loads(1)
			})
		}
	}
}

func TestTTLOfOneNanosecondStillAnswersWaiters(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{TTL: 1})
		for range 200 {
			got, err := c.Get(t.Context(), 7)
			kit.Is(t, err, nil)
			kit.Equal(t, "value", got, 7)
		}
	})
}

func TestExpiredEntriesAreReclaimedUnread(t *testing.T) {
	slow.WithoutRace(t)
	// Out of order, so that both halves of the expiry queue are used.
	ttl := func(_ string, v int) time.Duration { return time.Duration(1+v*7%10) * time.Second }
	each(t, options{TTLFunc: ttl}, func(t *testing.T, r *rig) {
		for i := range 6000 {
			r.Set(strconv.Itoa(i), i)
		}
		for left := 5400; left >= 0; left -= 600 {
			kit.Advance(time.Second)
			kit.Equal(t, "Len", r.Len(), left)
		}
		kit.Equal(t, "removals", len(r.removed.Items()), 6000)
	})
}

func TestTTLFuncCanRefuseToStore(t *testing.T) {
	ttl := func(_ string, v int) time.Duration { return time.Duration(v) * time.Second }
	each(t, options{TTLFunc: ttl}, func(t *testing.T, r *rig) {
		f := r.get("k")
		r.origin.Last().Return(0)
		kit.Gives(t, f, 0)
		r.lacks("k")
		r.Set("k", 5)
		r.has("k", 5)
		r.Set("k", -1)
		r.lacks("k")
		r.removals("k=5 replaced")
	})
}

func TestJitterSpreadsExpiryBelowTheTTL(t *testing.T) {
	each(t, options{TTL: 100 * time.Second, TTLJitter: 0.2}, func(t *testing.T, r *rig) {
		for i := range 1000 {
			r.Set(strconv.Itoa(i), i)
		}
		kit.Advance(80 * time.Second)
		kit.Equal(t, "Len", r.Len(), 1000)
		kit.Advance(10 * time.Second)
		if n := r.Len(); n < 350 || n > 650 {
			t.Errorf("half way through the spread, %d of 1000 are left", n)
		}
		kit.Advance(10*time.Second + time.Millisecond)
		kit.Equal(t, "Len", r.Len(), 0)
	})
}

func TestIdleTTLFollowsUseUpToTheTTL(t *testing.T) {
	each(t, options{IdleTTL: 10 * time.Second, TTL: 25 * time.Second}, func(t *testing.T, r *rig) {
		r.Set("idle", 1)
		r.Set("busy", 2)
		kit.Advance(9 * time.Second)
		r.has("busy", 2)
		kit.Advance(9 * time.Second)
		r.removals("idle=1 expired")
		kit.Gives(t, r.GetAsync(t.Context(), "busy"), 2)
		kit.Advance(7*time.Second - 1)
		r.has("busy", 2)
		kit.Advance(1)
		r.removals("idle=1 expired", "busy=2 expired")
	})
}

func TestNotFoundIsRememberedForNotFoundTTL(t *testing.T) {
	each(t, options{NotFoundTTL: time.Minute}, func(t *testing.T, r *rig) {
		r.get("k")
		r.origin.Last().Fail(cortado.ErrNotFound)
		kit.Advance(time.Minute - 1)
		kit.Fails(t, r.get("k"), cortado.ErrNotFound)
		kit.Gives(t, r.getAll("k"), "map[]")
		r.lacks("k")
		kit.Equal(t, "Len", r.Len(), 0)
		r.loads(1)

		kit.Advance(1)
		r.get("k")
		r.origin.Last().Fail(cortado.ErrNotFound)
		r.Invalidate("k")
		r.get("k")
		r.origin.Last().Fail(kit.ErrDown) // other failures are not remembered
		r.get("k")
		r.loads(4)
		r.removals()
	})
}

func TestMockClock(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		mock := clock.NewMock()
		r := newRig(t, b, options{Clock: mock, TTL: time.Hour})
		r.Set("k", 1) // at time 0
		hung := r.get("hung")
		_, limited := r.origin.Last().Ctx.Deadline()
		kit.Equal(t, "the loader is given a mock deadline", limited, false)
		mock.Add(time.Hour - 1)
		kit.Fails(t, hung, context.DeadlineExceeded)
		r.has("k", 1)
		mock.Add(1)
		r.lacks("k")
		r.removals("k=1 expired")

		mock.Set(time.Unix(-3600, 0))
		r.Set("k", 2) // expires at time 0
		r.has("k", 2)
		mock.Add(time.Hour)
		r.lacks("k")
		kit.Equal(t, "Len", r.Len(), 0)
	})
}

// countingClock counts the readings and timers that a cache asks for.
type countingClock struct {
	clock.Clock
	uses atomic.Int64
}

func (c *countingClock) Since(t time.Time) time.Duration {
	c.uses.Add(1)
	return c.Clock.Since(t)
}

func (c *countingClock) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	c.uses.Add(1)
	return c.Clock.AfterFunc(d, fn)
}

func TestIdleCacheDoesNotPoll(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		clk := &countingClock{Clock: clock.New()}
		r := newRig(t, b, options{Clock: clk, TTL: 10 * time.Hour, ClockResolution: time.Millisecond})
		r.get("k")
		r.origin.Last().Return(1)
		r.has("k", 1)
		kit.Advance(time.Minute)
		before := clk.uses.Load()
		kit.Advance(time.Hour)
		kit.Equal(t, "uses of the clock", clk.uses.Load(), before)
	})
}

func TestHitReadsTheClockOnlyForATimeOption(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		for ttl, want := range map[time.Duration]int64{0: 0, time.Hour: 1} {
			clk := &countingClock{Clock: clock.New()}
			r := newRig(t, b, options{Clock: clk, TTL: ttl, Tags: parity, RecordStats: true})
			r.Set("k", 1)
			before := clk.uses.Load()
			kit.Gives(t, r.get("k"), 1)
			kit.Equal(t, "readings", clk.uses.Load()-before, want)
		}
	})
}

func TestCoarseClockIsLateByItsResolutionAtMost(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		clk := &countingClock{Clock: clock.New()}
		// StaleIfError keeps the entry, so that only the hit's own check can refuse it.
		r := newRig(t, b, options{Clock: clk, TTL: time.Minute, StaleIfError: time.Hour, ClockResolution: time.Second})
		r.Set("k", 1)
		kit.Advance(time.Minute - 1)
		r.has("k", 1)
		before := clk.uses.Load()
		r.has("k", 1)
		kit.Equal(t, "readings", clk.uses.Load(), before)
		kit.Advance(time.Second)
		r.lacks("k")
	})
}

func TestHitAllocatesNothing(t *testing.T) {
	for name, opts := range map[string]options{
		"plain":  {},
		"TTL":    {TTL: time.Hour},
		"coarse": {TTL: time.Hour, ClockResolution: time.Minute},
		"all":    {TTL: time.Hour, IdleTTL: time.Hour, RefreshAfter: time.Minute, StaleIfError: time.Hour, Tags: parity, RecordStats: true},
		"due":    {RefreshAfter: 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, "adaptive", opts)
			r.Set("k", 1)
			kit.Advance(time.Second)
			r.get("k")
			ctx := t.Context()
			kit.Equal(t, name+": allocations", testing.AllocsPerRun(100, func() { _, _ = r.Get(ctx, "k") }), 0)
		})
	}
}

func TestExpireInZeroIsSeenByACoarseClock(t *testing.T) {
	for _, idle := range []time.Duration{0, time.Minute} {
		each(t, options{TTL: time.Hour, IdleTTL: idle, StaleIfError: time.Minute, ClockResolution: time.Second}, func(t *testing.T, r *rig) {
			r.Set("k", 1)
			r.has("k", 1) // takes the reading that hits now share
			kit.Advance(time.Millisecond)
			r.ExpireIn("k", 0)
			kit.Advance(900 * time.Millisecond)
			r.lacks("k")
			stale := r.get("k")
			r.origin.Last().Fail(kit.ErrDown)
			kit.Gives(t, stale, 1)

			kit.Advance(time.Minute - 900*time.Millisecond - 1)
			kit.Equal(t, "Len just within StaleIfError", r.Len(), 1)
			kit.Advance(time.Millisecond)
			kit.Equal(t, "Len after it", r.Len(), 0)
		})
	}
}

func TestExpireInZeroEndsAValueThatOnlyACoarseClockTakesForFresh(t *testing.T) {
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour, ClockResolution: time.Second}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(time.Minute - 1)
		r.has("k", 1)
		kit.Advance(2)
		r.ExpireIn("k", 0)
		r.lacks("k")
	})
}

func TestSetForAndExpireInGiveExactLifetimes(t *testing.T) {
	each(t, options{TTL: time.Minute, TTLJitter: 0.5}, func(t *testing.T, r *rig) {
		left := func(key string) time.Duration { a, _ := r.Peek(key); return a.ExpiresIn }
		r.SetFor("long", 1, time.Hour)
		r.SetFor("endless", 2, cortado.Forever)
		r.Set("moved", 3)
		r.Set("gone", 4)
		r.SetFor("gone", 5, 0)
		kit.Equal(t, "had a value", fmt.Sprint(r.ExpireIn("moved", 2*time.Hour), r.ExpireIn("gone", time.Hour)), "true false")
		kit.Equal(t, "lifetimes", [3]time.Duration{left("long"), left("endless"), left("moved")}, [3]time.Duration{time.Hour, cortado.Forever, 2 * time.Hour})
		r.ExpireIn("endless", time.Second)
		kit.Advance(2 * time.Hour)
		r.removals("gone=4 replaced", "endless=2 expired", "long=1 expired", "moved=3 expired")
	})
}

func TestExpireInZeroKeepsTheValueForStaleIfError(t *testing.T) {
	each(t, options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(time.Second)
		r.get("k")
		kit.Equal(t, "had a value", r.ExpireIn("k", 0), true)
		r.origin.Last().Return(2) // the refresh began too early
		r.lacks("k")
		f := r.get("k")
		r.origin.Last().Fail(kit.ErrDown)
		kit.Gives(t, f, 1)
	})
}

package cortado_test

import (
	"context"
	"errors"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestAnyComparableKey(t *testing.T) {
	type key struct {
		a, b string
		p    *int
		i    any
	}
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[key], cortado.Options[key, key]{})
		keys := []key{{}, {a: "xy"}, {a: "x", b: "y"}, {p: new(int)}, {p: new(int)}, {i: 1}, {i: "1"}}
		for range 2 {
			for _, k := range keys {
				kit.Gives(t, c.GetAsync(t.Context(), k), k)
			}
		}
		kit.Equal(t, "Len", c.Len(), len(keys))
	})
}

func TestNaNIsLoadedAndNotStored(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, func(context.Context, float64) (int, error) { return 7, nil }, cortado.Options[float64, int]{})
		kit.Gives(t, c.GetAsync(t.Context(), math.NaN()), 7)
		c.Set(math.NaN(), 1)
		c.Invalidate(math.NaN())
		kit.Equal(t, "stats", c.Stats(), cortado.Stats{})
	})
}

func TestCapacityIsExact(t *testing.T) {
	for name, weigh := range map[string]func(string, int) int64{
		"unweighted": nil,
		"below 1":    func(_ string, v int) int64 { return -int64(v % 2) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{Capacity: 100, Weigh: weigh}, func(t *testing.T, r *rig) {
				for i := range 500 {
					r.Set(strconv.Itoa(i), i)
					kit.Equal(t, "Len", r.Len(), min(i+1, 100))
				}
			})
		})
	}
}

func TestValueHeavierThanCapacityIsReturnedAndNotKept(t *testing.T) {
	each(t, options{Capacity: 100, Weigh: func(_ string, v int) int64 { return int64(v) }}, func(t *testing.T, r *rig) {
		r.Set("light", 1)
		f := r.get("heavy")
		r.origin.Last().Return(101)
		kit.Gives(t, f, 101)
		r.lacks("heavy")
		r.has("light", 1)
		r.Set("light", 101)
		r.lacks("light")
		r.Set("exact", 100)
		r.has("exact", 100)
	})
}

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

func TestBadOptionsAreNamed(t *testing.T) {
	loadAll := func(context.Context, []string) (map[string]int, error) { return nil, nil }
	broken := func(backends.Options[string, int]) (backends.Backend[string, int], error) { return nil, kit.ErrDown }
	const s = time.Second
	for names, opts := range map[string]options{
		"Capacity":                 {Capacity: -1},
		"Backend":                  {Backend: broken},
		"TTL":                      {TTL: -1},
		"IdleTTL":                  {IdleTTL: -1},
		"NotFoundTTL":              {NotFoundTTL: -1},
		"RefreshAfter":             {RefreshAfter: -1},
		"StaleIfError":             {TTL: s, StaleIfError: -1},
		"StaleIfSlow":              {TTL: s, StaleIfError: s, StaleIfSlow: -1},
		"TTLJitter":                {TTL: s, TTLJitter: math.NaN()},
		"BatchWindow":              {LoadAll: loadAll, BatchWindow: -1},
		"MaxBatch":                 {LoadAll: loadAll, MaxBatch: -1},
		"MaxLoads":                 {MaxLoads: -1},
		"ClockResolution":          {ClockResolution: -1},
		"Backoff.Max":              {RefreshAfter: s, Backoff: cortado.Backoff{Max: -1}},
		"Backoff.Min Backoff.Max":  {RefreshAfter: s, Backoff: cortado.Backoff{Min: 2, Max: 1}},
		"Backoff RefreshAfter":     {Backoff: cortado.Backoff{Min: s}},
		"RefreshAfter TTL":         {TTL: s, RefreshAfter: s},
		"StaleIfSlow StaleIfError": {TTL: s, StaleIfSlow: s},
		"StaleIfError TTL":         {StaleIfError: s},
		"TTL TTLFunc":              {TTL: s, TTLFunc: func(string, int) time.Duration { return s }},
		"TTLJitter TTL":            {TTLJitter: 0.1},
		"ClockResolution TTL":      {TTL: s, ClockResolution: s},
		"BatchWindow LoadAll":      {BatchWindow: s},
		"BatchWindow LoadTimeout":  {LoadAll: loadAll, BatchWindow: s, LoadTimeout: s},
		"ErrorTTL":                 {ErrorTTL: -1},
		"BatchBy LoadAll":          {BatchBy: strings.ToUpper},
		"MaxBatch LoadAll":         {MaxBatch: 1},
		"MaxQueued MaxLoads":       {MaxQueued: 1},
	} {
		c, err := cortado.New(func(context.Context, string) (int, error) { return 0, nil }, opts)
		for name := range strings.FieldsSeq(names) {
			if c != nil || err == nil || !strings.HasPrefix(err.Error(), "cortado: ") || !strings.Contains(err.Error(), name) {
				t.Errorf("%s: error = %v, want one that names %s", names, err, name)
			}
		}
	}
}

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

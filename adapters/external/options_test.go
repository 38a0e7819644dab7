package external_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
	"github.com/cortado-cache/cortado/memoize"
)

func TestBadOptions(t *testing.T) {
	for field, opts := range map[string]external.Options[int]{
		"Name": {Store: testserver.Memory(t)}, "Mode": {Mode: 3}, "TTL": {TTL: -1}, "Timeout": {Timeout: -1},
		"MaxValueBytes": {MaxValueBytes: -1}, "MaxRequestKeys": {MaxRequestKeys: -1},
		"EntryCount": {EntryCount: -1}, "GrowthRate": {GrowthRate: 4}, "ChangeRate": {ChangeRate: 4},
	} {
		if _, err := external.New(opts); err == nil || !strings.HasPrefix(err.Error(), "external: "+field+" must") {
			t.Errorf("%s: got %v", field, err)
		}
	}
	if _, err := open(t, external.Options[int]{}).Put(t.Context(), "k", 1, 3); err == nil {
		t.Error("Put took an unknown policy")
	}
}

func TestTTL(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, s store.Store) {
		for _, ttl := range []time.Duration{time.Nanosecond, 500 * time.Millisecond, 45 * 24 * time.Hour, math.MaxInt64} {
			clk, spy := clock.NewMock(), testserver.NewSpy(s)
			c := open(t, external.Options[string]{Name: testserver.Name(), Store: spy, TTL: ttl, Clock: clk})
			must(c.Put(t.Context(), "k", "v", external.Always))
			if writes := spy.Writes(); writes[0].TTL < ttl || writes[1].TTL != ttl {
				t.Errorf("with a TTL of %v the head is stored for %v and the value for %v", ttl, writes[0].TTL, writes[1].TTL)
			}
			if clk.Add(ttl - 1); ttl > time.Minute { // a short one may have passed in the store's own time
				wantValue(t.Context(), t, c, "k", "v")
			}
			clk.Add(1)
			wantValue(t.Context(), t, c, "k", miss)
		}
	})
}

func TestHeadOutlivesItsEntries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, external.Options[string]{TTL: time.Hour})
		for range 20 {
			must(c.Put(t.Context(), "k", "v", external.Always))
			time.Sleep(59 * time.Minute)
			wantValue(t.Context(), t, c, "k", "v")
		}
	})
}

func TestChangeRatePicksTheTTL(t *testing.T) {
	for rate, ttl := range map[external.Rate]time.Duration{
		0: time.Hour, external.RateNone: 24 * time.Hour, external.RateLow: time.Hour, external.RateHigh: time.Minute,
	} {
		clk := clock.NewMock()
		c := open(t, external.Options[string]{ChangeRate: rate, Clock: clk})
		must(c.Put(t.Context(), "k", "v", external.Always))
		clk.Add(ttl - 1)
		wantValue(t.Context(), t, c, "k", "v")
		clk.Add(1)
		wantValue(t.Context(), t, c, "k", miss)
	}
}

func TestEntryCountAndGrowthRateSizeTheEmbeddedStore(t *testing.T) {
	slow.WithoutRace(t)
	for _, c := range []struct {
		entries int
		growth  external.Rate
		want    int // values of a million bytes
	}{{1, 0, 4}, {2048, external.RateNone, 8}, {1024, external.RateLow, 8}, {1024, external.RateHigh, 16}, {math.MaxInt, external.RateHigh, 20}} {
		cache := open(t, external.Options[[]byte]{Codec: external.Raw(), EntryCount: c.entries, GrowthRate: c.growth})
		for _, key := range numbered(20) {
			must(cache.Put(t.Context(), key, make([]byte, 1_000_000), external.Always))
		}
		if got := len(must(cache.GetAll(t.Context(), numbered(20)))); got != c.want {
			t.Errorf("EntryCount %d and GrowthRate %d hold %d values, want %d", c.entries, c.growth, got, c.want)
		}
	}
}

func TestStatsAndTracing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var traced []error
		boom := errors.New("boom")
		c := open(t, external.Options[string]{RecordStats: true, TraceLoad: func(ctx context.Context) (context.Context, func(error)) {
			return asTenant(ctx, "span"), func(err error) { traced = append(traced, err) }
		}})
		must(c.GetAllOrLoad(t.Context(), []string{"a", "b"}, upper(new([][]string))))
		must(c.GetAll(t.Context(), []string{"a", "b", "c"}))
		_, _ = c.GetOrLoad(t.Context(), "d", func(ctx context.Context) (string, error) {
			time.Sleep(time.Second)
			return tenantOf(ctx), boom
		})
		want := memoize.Stats{Hits: 2, Misses: 4, Loads: 3, LoadFailures: 1, LoadTime: time.Second}
		if got := c.Stats(); got != want || len(traced) != 2 || traced[0] != nil || !errors.Is(traced[1], boom) {
			t.Errorf("got %+v and traces %v, want %+v", got, traced, want)
		}
	})
}

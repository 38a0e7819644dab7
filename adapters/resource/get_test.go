package resource_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestKeyIsIDRegionAndCredential(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		b, _ := served("b", 0)
		// The last two would be one key if the parts were joined.
		scopes := []scope{east, west, admin, {}, {Region: "x", Credential: "yz"}, {Region: "xy", Credential: "z"}}
		for range 2 {
			for i, s := range scopes {
				gets(t, c, a, fmt.Sprint("a", i+1), in(s))
			}
		}
		gets(t, c, b, "b1", in(east))
		sameID, _ := served("a", 0)
		gets(t, c, sameID, "a2", in(west))
	})
}

func TestEveryFormTakesAScopeOrTheActiveOne(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r := resource.Cached("where", 0, func(_ context.Context, s scope) (string, error) { return "@" + s.Region, nil })
		check := func(want string, opts ...resource.CallOption) {
			t.Helper()
			holds(t, c, r, "", opts...)
			kit.Gives(t, resource.GetAsync(t.Context(), c, r, opts...), want)
			gets(t, c, r, want, opts...)
			holds(t, c, r, want, opts...)
		}
		check("@")
		c.SetActiveScope(east)
		kit.Equal(t, "ActiveScope", c.ActiveScope(), east)
		check("@east")
		check("@west", in(admin), in(west), resource.CallOption{})
		holds(t, c, r, "@", in(scope{}))

		c.ClearAll()
		pending := resource.GetAsync(t.Context(), c, r)
		c.SetActiveScope(west)
		kit.Gives(t, pending, "@east")
	})
}

func TestCallersShareOneFetch(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		waiters := make([]*future.Future[string], 100)
		for i := range waiters {
			waiters[i] = future.Go(t.Context(), func(ctx context.Context) (string, error) { return resource.Get(ctx, c, r) })
		}
		o.Last().Return("v")
		for _, w := range waiters {
			kit.Gives(t, w, "v")
		}
		kit.Equal(t, "fetches", o.Count(), 1)
	})
}

func TestExpiresExactlyAtItsDeadline(t *testing.T) {
	for name, tt := range map[string]struct{ option, own, want time.Duration }{
		"by default":   {want: 10 * time.Minute},
		"by the cache": {option: time.Hour, want: time.Hour},
		"by its own":   {option: time.Hour, own: time.Second, want: time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{TTL: tt.option}, func(t *testing.T, c *cache) {
				r, o := manual("a", tt.own)
				resource.GetAsync(t.Context(), c, r)
				kit.Advance(5 * time.Second) // the TTL runs from the end of the fetch
				o.Last().Return("old")
				kit.Advance(tt.want - 1)
				gets(t, c, r, "old")
				kit.Advance(1)
				f := resource.GetAsync(t.Context(), c, r)
				kit.Waits(t, f)
				o.Last().Return("new")
				kit.Gives(t, f, "new")
			})
		})
	}
}

func TestExtremeTTLs(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		brief, _ := served("brief", 1)
		lasting, _ := served("lasting", memoize.Forever)
		gets(t, c, brief, "brief1")
		gets(t, c, lasting, "lasting1")
		kit.Advance(100 * 365 * 24 * time.Hour)
		gets(t, c, brief, "brief2")
		gets(t, c, lasting, "lasting1")
	})
}

func TestIfPresentWorksDuringAFetch(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", time.Minute)
		holds(t, c, r, "")
		kit.Equal(t, "fetches", o.Count(), 0)
		resource.GetAsync(t.Context(), c, r)
		holds(t, c, r, "")
		o.Last().Return("old")
		holds(t, c, r, "old", noStale)

		kit.Advance(time.Minute)
		kit.Waits(t, resource.GetAsync(t.Context(), c, r))
		holds(t, c, r, "old")
		holds(t, c, r, "", noStale)
	})
}

func TestTimeoutLeavesTheFetchRunning(t *testing.T) {
	for name, tt := range map[string]struct{ option, call, want time.Duration }{
		"by default":   {want: 30 * time.Second},
		"by the cache": {option: time.Second, want: time.Second},
		"by the call":  {call: 45 * time.Second, want: 45 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{Timeout: tt.option}, func(t *testing.T, c *cache) {
				r, o := manual("a", time.Minute)
				resource.GetAsync(t.Context(), c, r)
				o.Last().Return("old")
				kit.Advance(time.Minute)

				began := time.Now()
				fails(t, c, r, context.DeadlineExceeded, resource.Timeout(tt.call), noStale)
				kit.Equal(t, "wait", time.Since(began), tt.want)
				kit.Is(t, o.Last().Ctx.Err(), nil)
				o.Last().Return("new")
				holds(t, c, r, "new", noStale)
			})
		})
	}
}

func TestHungFetchFailsAtLoadTimeout(t *testing.T) {
	each(t, options{LoadTimeout: time.Hour}, func(t *testing.T, c *cache) {
		r, o := manual("a", time.Minute)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		kit.Advance(time.Minute)

		strict := resource.GetAsync(t.Context(), c, r, noStale)
		hasty := resource.GetAsync(t.Context(), c, r, resource.Timeout(time.Second))
		kit.Advance(time.Hour - 1)
		kit.Gives(t, hasty, "old")
		kit.Waits(t, strict)
		gets(t, c, r, "old", resource.Timeout(-1))
		kit.Fails(t, strict, context.DeadlineExceeded)
	})
}

func TestCallerThatLeavesHarmsNobody(t *testing.T) {
	type trace struct{}
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), trace{}, "first"))
		starter := resource.GetAsync(ctx, c, r)
		interrupted := resource.GetAsync(t.Context(), c, r)
		patient := resource.GetAsync(t.Context(), c, r)
		cancel()
		interrupted.Interrupt(kit.ErrDown)
		kit.Fails(t, starter, context.Canceled)
		kit.Fails(t, interrupted, kit.ErrDown)

		_, err := resource.Get(ctx, c, r, force) // over already, so it neither starts nor revokes
		kit.Is(t, err, context.Canceled)
		kit.Equal(t, "fetches", o.Count(), 1)
		kit.Equal(t, "context value", o.Last().Ctx.Value(trace{}), any("first"))
		o.Last().Return("v")
		kit.Gives(t, patient, "v")
		holds(t, c, r, "v")
	})
}

func TestOneIDWithTwoTypesIsAnError(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		words, o := manual("a", time.Minute)
		numbers := sized("a", 0, 1)
		first := resource.GetAsync(t.Context(), c, words)
		joined := resource.GetAsync(t.Context(), c, numbers)
		o.Last().Return("v")
		kit.Gives(t, first, "v")
		kit.Fails(t, joined, resource.ErrWrongType)

		for range 2 { // fresh, then expired
			fails(t, c, numbers, resource.ErrWrongType)
			fails(t, c, numbers, resource.ErrWrongType, force)
			_, _, err := resource.GetIfPresent(c, numbers)
			kit.Equal(t, "error", fmt.Sprint(err), `resource: one id is used with two types: "a" holds string, not []int`)
			kit.Advance(time.Minute)
		}
		holds(t, c, words, "v")
	})
}

func TestNilIsAValue(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		r := resource.Cached("a", 0, func(context.Context, scope) (fmt.Stringer, error) { return nil, nil })
		kit.Equal(t, "value", get(t, c, r), nil)
		kit.Equal(t, "present", present(t, c, r), true)
	})
}

func TestPanicFailsTheFetch(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		_, err := resource.Get(t.Context(), c, resource.Cached("a", 0, func(context.Context, scope) (string, error) { panic("boom") }))
		kit.As(t, err, new(*future.PanicError))
		mended, _ := served("a", 0)
		gets(t, c, mended, "a1")
	})
}

func TestMockClockJudgesExpiryAndTimeout(t *testing.T) {
	mock := clock.NewMock()
	once(t, options{Clock: mock}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		kit.Advance(time.Hour)
		mock.Add(10*time.Minute - 1)
		gets(t, c, r, "old")
		mock.Add(1)
		f := future.Go(t.Context(), func(ctx context.Context) (string, error) { return resource.Get(ctx, c, r) })
		kit.Advance(time.Hour)
		kit.Waits(t, f)
		mock.Add(30 * time.Second)
		kit.Gives(t, f, "old")
	})
}

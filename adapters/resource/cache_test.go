package resource_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/backends"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestNewNamesTheBadOption(t *testing.T) {
	type backend = backends.Backend[resource.Key, *resource.Item]
	factory := func(err error) backends.Factory[resource.Key, *resource.Item] {
		return func(backends.Options[resource.Key, *resource.Item]) (backend, error) { return nil, err }
	}
	for want, opts := range map[string]options{
		"resource: TTL must not be negative, got -1s":        {TTL: -time.Second},
		"resource: Capacity must not be negative, got -1":    {Capacity: -1},
		"resource: PruneEvery must not be negative, got -1s": {PruneEvery: -time.Second},
		"resource: MaxClients must not be negative, got -1":  {MaxClients: -1},
		"resource: option Backend: origin is down":           {Backend: factory(kit.ErrDown)},
		"resource: option Backend: the factory returned nil": {Backend: factory(nil)},
	} {
		_, err := resource.New(opts)
		kit.Equal(t, "error", fmt.Sprint(err), want)
	}
}

func TestBadResourceGivesAnErrorThatNamesTheCause(t *testing.T) {
	c := open(t, options{})
	good, s := served("a", 0)
	list := sized("list", 0, 1)
	client := resource.NewClient(s.fetch)
	for want, refuse := range map[string]func() error{
		"the zero Resource has nothing to fetch":       refusal(t, c, text{}),
		"id must not be empty":                         refusal(t, c, resource.Cached("", 0, s.fetch)),
		`ttl of "a" must not be negative, got -1ns`:    refusal(t, c, resource.Cached("a", -1, s.fetch)),
		`fetch of "a" must not be nil`:                 refusal(t, c, resource.Cached[int]("a", 0, nil)),
		`fetch of "b" must not be nil`:                 refusal(t, c, resource.ClientBacked[string, int]("b", 0, client, nil)),
		`fetch of "c" must not be nil`:                 refusal(t, c, wrapped(resource.Compound[string]("c", 0, nil))),
		"the function given to View must not be nil":   refusal(t, c, resource.View[string, int](good, nil)),
		"the function given to Map must not be nil":    refusal(t, c, resource.Map[[]int, int, int](list, nil)),
		"the function given to Filter must not be nil": refusal(t, c, resource.Filter(list, nil)),
		"the function given to Find must not be nil":   refusal(t, c, resource.Find(list, nil)),

		`client of "a" must come from NewClient, with a function that is not nil`: refusal(t, c,
			resource.ClientBacked("a", 0, resource.NewClient[int](nil), func(context.Context, int) (int, error) { return 0, nil })),
	} {
		kit.Equal(t, "error", fmt.Sprint(refuse()), "resource: "+want)
	}
	_, _, err := resource.GetIfPresent(c, good, force)
	kit.Equal(t, "error", fmt.Sprint(err), "resource: GetIfPresent must not be given Force, since it never fetches")
}

// refusal returns a function that uses r in every way, and returns the error that all the reads gave.
func refusal[T any](t *testing.T, c *cache, r resource.Resource[T]) func() error {
	return func() error {
		resource.Clear(c, r, east)
		resource.ClearEverywhere(c, r)
		_, _, want := resource.GetIfPresent(c, r)
		fails(t, c, r, want)
		_, err := resource.GetAsync(t.Context(), c, r).Await(t.Context())
		kit.Is(t, err, want)
		return want
	}
}

func TestCloseFailsWaitersAndLaterReads(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", time.Minute)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		kit.Advance(time.Minute)
		waiter := resource.GetAsync(t.Context(), c, r)
		whole := resource.GetAsync(t.Context(), c, joined("whole", 0, nil, r))
		kit.Waits(t, whole)

		kit.Is(t, c.Close(), nil)
		kit.Fails(t, waiter, resource.ErrClosed)
		kit.Fails(t, whole, resource.ErrClosed)
		kit.Is(t, o.Last().Ctx.Err(), context.Canceled)
		fails(t, c, r, resource.ErrClosed, force)
		_, _, err := resource.GetIfPresent(c, r)
		kit.Is(t, err, resource.ErrClosed)
		for _, drop := range clears {
			drop(c, r)
		}
	})
}

func TestStatsTracesAndErrors(t *testing.T) {
	var traced, reported kit.Log[error]
	trace := func(ctx context.Context) (context.Context, func(error)) { return ctx, traced.Add }
	once(t, options{RecordStats: true, TraceLoad: trace, OnError: reported.Add}, func(t *testing.T, c *cache) {
		r, s := served("a", time.Minute)
		gets(t, c, r, "a1")
		gets(t, c, r, "a1")
		gets(t, c, r, "a2", force)
		holds(t, c, r, "a2")
		kit.Advance(time.Minute)
		s.down.Store(true)
		gets(t, c, r, "a2")
		kit.Equal(t, "Stats", c.Stats(), memoize.Stats{
			Hits: 2, Misses: 3, StaleAnswers: 1, Loads: 3, LoadFailures: 1, Replaced: 1, Entries: 1, Weight: 1,
		})
		kit.Equal(t, "traces", fmt.Sprint(traced.Items()), "[<nil> <nil> origin is down]")
		kit.Equal(t, "reports", len(reported.Items()), 1)
		var failure *memoize.LoadError[resource.Key]
		kit.As(t, reported.Items()[0], &failure)
		kit.Equal(t, "report", *failure, memoize.LoadError[resource.Key]{Key: resource.Key{ID: "a"}, Err: kit.ErrDown})
	})
}

func TestHitAllocatesNothing(t *testing.T) {
	c := open(t, options{})
	part, _ := served("a", 0)
	for _, r := range []text{part, joined("whole", 0, nil, part)} {
		kit.Equal(t, "allocations", testing.AllocsPerRun(100, func() {
			if _, err := resource.Get(t.Context(), c, r, resource.In(east), resource.NoStale()); err != nil {
				t.Fatal(err)
			}
		}), 0)
	}
}

func TestSlowOnErrorHoldsNoRead(t *testing.T) {
	release := func() {}
	once(t, options{Capacity: 1, OnError: func(error) { release() }}, func(t *testing.T, c *cache) {
		release = func() { <-t.Context().Done() }
		began := time.Now()
		get(t, c, sized("huge", 0, 2))
		kit.AtMost(t, "the wait", time.Since(began), time.Second)
	})
}

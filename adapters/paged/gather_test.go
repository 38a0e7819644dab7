package paged_test

import (
	"cmp"
	"context"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/paged"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

type (
	source     = paged.Source[int]
	gathering  = paged.GatherOptions[int]
	pageOfInts = paged.Page[int]
)

func slice[T any](items []T, page, size int) []T {
	from := min((page-1)*size, len(items))
	return items[from:min(from+size, len(items))]
}

// listing is a source that takes delay for each page.
func listing(delay time.Duration, items ...int) source {
	return source{Page: func(_ context.Context, req paged.Request) (pageOfInts, error) {
		time.Sleep(delay)
		return pageOfInts{Items: slice(items, req.Page, req.Size), Total: len(items)}, nil
	}}
}

// failing is a source that fails on its second page.
func failing(name string, fail func(context.Context) error) source {
	return source{Name: name, Page: func(ctx context.Context, req paged.Request) (pageOfInts, error) {
		if req.Page > 1 {
			return pageOfInts{}, fail(ctx)
		}
		return pageOfInts{Items: []int{-1}, Total: 2}, nil
	}}
}

func down(context.Context) error { return errOrigin }

func hung(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func gatherer[T any](t *testing.T, opts paged.GatherOptions[T], sources ...paged.Source[T]) func(context.Context, string, string) ([]T, error) {
	t.Helper()
	fetch, err := paged.Gather(sources, opts)
	is(t, err, nil)
	return fetch
}

func gather(t *testing.T, opts gathering, sources ...source) ([]int, error) {
	t.Helper()
	return gatherer(t, opts, sources...)(t.Context(), "ann", "q=web")
}

func TestSourcesAreReadInParallelAndKeptInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		items, err := gather(t, gathering{PageSize: 2}, listing(time.Second, 9, 8, 7, 6, 5), listing(time.Second), listing(time.Second, 1, 2, 9))
		is(t, err, nil)
		same(t, items, 9, 8, 7, 6, 5, 1, 2, 9)
		equal(t, "the time taken", time.Since(began), 3*time.Second)
	})
}

func TestSourcesGetTheCallersSecurityContext(t *testing.T) {
	type token struct{}
	c := open(t, gatherer(t, paged.GatherOptions[string]{}, paged.Source[string]{Page: func(ctx context.Context, req paged.Request) (paged.Page[string], error) {
		return paged.Page[string]{Items: []string{ctx.Value(token{}).(string), req.User, req.Query}, Total: 3}, nil
	}}), paged.Options[string]{})
	page, err := c.Page(context.WithValue(t.Context(), token{}, "secret"), ask(1, 3))
	is(t, err, nil)
	same(t, page.Items, "secret", "ann", "q=web")
}

func TestComparatorAndDeduplication(t *testing.T) {
	sources := []source{listing(0, 31, 12, 31, 25), listing(0, 11, 35, 12)}
	byTens := func(a, b int) int { return cmp.Compare(a/10, b/10) }
	units := func(n int) string { return strconv.Itoa(n % 10) }
	items, _ := gather(t, gathering{Compare: byTens}, sources...)
	same(t, items, 12, 11, 12, 25, 31, 31, 35)
	items, _ = gather(t, gathering{ID: units}, sources...)
	same(t, items, 31, 12, 25)
	items, _ = gather(t, gathering{Compare: byTens, ID: units}, sources...)
	same(t, items, 12, 25, 31)
}

func TestWalkStopsAtAnEmptyPageOrTheTotal(t *testing.T) {
	for name, c := range map[string]struct{ pageSize, total, pages, items int }{
		"pages longer than asked":  {4, 6, 2, 6},
		"pages shorter than asked": {1, 6, 6, 6},
		"a total that is too low":  {2, 3, 2, 4},
		"an unknown total":         {2, -1, 4, 6},
	} {
		pages := 0
		items, err := gather(t, gathering{PageSize: 2}, source{Page: func(_ context.Context, req paged.Request) (pageOfInts, error) {
			pages++
			return pageOfInts{Items: slice(run(0, 6), req.Page, c.pageSize), Total: c.total}, nil
		}})
		is(t, err, nil)
		same(t, items, run(0, c.items)...)
		equal(t, "pages read with "+name, pages, c.pages)
	}
}

func TestSourceThatNeverEndsHitsALimit(t *testing.T) {
	endless := source{Page: func(context.Context, paged.Request) (pageOfInts, error) {
		return pageOfInts{Items: []int{1}, Total: -1}, nil
	}}
	_, err := gather(t, gathering{}, endless)
	is(t, err, paged.ErrTooLarge)
	mentions(t, err, "MaxPages (10000)")
	for _, partial := range []bool{false, true} {
		_, err = gather(t, gathering{MaxItems: 5, Partial: partial}, listing(0, 1, 2, 3), listing(0, 4, 5, 6))
		is(t, err, paged.ErrTooLarge)
		mentions(t, err, "MaxItems (5)")
		kit.IsNot(t, err, paged.ErrPartial)
	}
	items, _ := gather(t, gathering{MaxItems: 2, MaxPages: 2, PageSize: 1}, listing(0, 1, 2))
	same(t, items, 1, 2)
}

func TestOneSourceFailingFailsTheFetchAndStopsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		items, err := gather(t, gathering{}, listing(0, 1), failing("hung", hung), failing("east", down))
		is(t, err, errOrigin)
		mentions(t, err, `paged: source "east": page 2`)
		same(t, items)

		_, err = gather(t, gathering{}, listing(0, 1), failing("", func(context.Context) error { panic("broken") }))
		mentions(t, err, `source "2"`)
		_, err = gather(t, gathering{}, listing(0, 1), failing("", func(context.Context) error { return paged.ErrPartial }))
		kit.IsNot(t, err, nil, paged.ErrPartial)
	})
}

func TestPartialResultsAreMarked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reported error
		fetch := gatherer(t, gathering{Partial: true}, failing("east", down), listing(0, 1, 2), failing("west", hung))
		c := open(t, fetch, paged.Options[int]{OnError: func(err error) { reported = err }})
		for i := range 2 {
			page := reads(t, c, ask(i+1, 1), i+1)
			equal(t, "Partial", page.Partial, true)
			equal(t, "Total", page.Total, 2)
		}
		is(t, reported, errOrigin)
		mentions(t, reported, `"west"`)

		whole := open(t, gatherer(t, gathering{Partial: true}, listing(0, 1)), paged.Options[int]{})
		equal(t, "Partial", reads(t, whole, ask(1, 1), 1).Partial, false)

		_, err := gather(t, gathering{Partial: true}, failing("east", down), failing("west", down))
		is(t, err, errOrigin)
		kit.IsNot(t, err, paged.ErrPartial)

		// A source's own partial result is never taken for a whole one.
		items, err := gather(t, gathering{Partial: true}, source{Page: c.Page})
		is(t, err, paged.ErrPartial)
		same(t, items, 1, 2)
		_, err = gather(t, gathering{}, source{Page: c.Page})
		kit.IsNot(t, err, nil, paged.ErrPartial)
	})
}

func TestBadGatherOptionsAreNamed(t *testing.T) {
	for field, opts := range map[string]gathering{"PageSize": {PageSize: -1}, "MaxPages": {MaxPages: -1}, "MaxItems": {MaxItems: -1}} {
		_, err := paged.Gather([]source{listing(0)}, opts)
		mentions(t, err, "paged: "+field+" must")
	}
	_, err := paged.Gather(nil, gathering{})
	mentions(t, err, "sources must")
	_, err = paged.Gather([]source{listing(0), {}}, gathering{})
	mentions(t, err, `Page of source "2" must`)
}

func TestSourceThatEndsShortOfItsTotalHasFailed(t *testing.T) {
	ending := func(lastTotal int) source {
		return source{Name: "short", Page: func(_ context.Context, req paged.Request) (pageOfInts, error) {
			if req.Page > 2 {
				return pageOfInts{Total: lastTotal}, nil
			}
			return pageOfInts{Items: slice(run(0, 200), req.Page, 100), Total: 1000}, nil
		}}
	}
	for _, lastTotal := range []int{1000, 0, -1} {
		items, err := gather(t, gathering{}, ending(lastTotal))
		mentions(t, err, `source "short": page 3 is empty, after 200 of its 1000 items`)
		kit.IsNot(t, err, paged.ErrPartial)
		if items != nil {
			t.Fatalf("items = %v, want nil", items)
		}

		items, err = gather(t, gathering{Partial: true}, ending(lastTotal))
		is(t, err, paged.ErrPartial)
		same(t, items, run(0, 200)...)
	}
	items, err := gather(t, gathering{}, ending(200)) // it has shrunk, and says so
	is(t, err, nil)
	same(t, items, run(0, 200)...)
}

func TestHungSourceLeavesAPartialResultWithinAShortLoadTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fetch := gatherer(t, gathering{Partial: true}, listing(0, 1), failing("west", hung))
		c := open(t, fetch, paged.Options[int]{LoadTimeout: 10 * time.Second, OnError: func(error) {}})
		equal(t, "Partial", reads(t, c, ask(1, 1), 1).Partial, true)
	})
}

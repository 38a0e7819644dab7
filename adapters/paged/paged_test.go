package paged_test

import (
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/paged"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestPagesComeFromOneSnapshot(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.MaxPageSize = math.MaxInt
		c := open(t, versions(5), opts)
		for req, want := range map[paged.Request][]int{
			ask(1, 2):                     {100, 101},
			ask(2, 2):                     {102, 103},
			ask(3, 2):                     {104},
			ask(4, 2):                     {},
			ask(2, 3):                     {103, 104},
			ask(2, 5):                     {},
			ask(1, math.MaxInt):           run(100, 5),
			ask(2, math.MaxInt):           {},
			ask(math.MaxInt/2+2, 4):       {}, // the offset would wrap round to 0
			ask(math.MaxInt, math.MaxInt): {},
		} {
			page := reads(t, c, req, want...)
			equal(t, "Total", page.Total, 5)
			equal(t, "Items being nil", page.Items == nil, false)
		}
	})
}

func TestNoSpellingSharesASnapshot(t *testing.T) {
	for name, backend := range factories[[2]string]() {
		t.Run(name, func(t *testing.T) {
			c := open(t, func(_ context.Context, user, query string) ([][2]string, error) {
				return [][2]string{{user, query}}, nil
			}, paged.Options[[2]string]{Backend: backend})
			for _, joint := range []string{"", ":", "/", "|", "\x00", "?", " "} {
				for _, who := range [][2]string{{"a" + joint + "b", "c"}, {"a", "b" + joint + "c"}, {"A", "b" + joint + "c"}} {
					reads(t, c, paged.Request{User: who[0], Query: who[1], Page: 1, Size: 1}, who)
				}
			}
		})
	}
}

func TestBadRequestsAreRefusedWithoutAFetch(t *testing.T) {
	c := open(t, versions(1), paged.Options[int]{})
	for req, field := range map[paged.Request]string{
		ask(0, 1):           "Page",
		ask(math.MinInt, 1): "Page",
		ask(1, 0):           "Size",
		ask(1, -1):          "Size",
		ask(1, 10_001):      "Size must be from 1 to 10000",
		{Page: 1, Size: 1}:  "User",
		{User: "ann", Query: strings.Repeat("q", 16<<10), Page: 1, Size: 1}: "Query",
	} {
		_, err := c.Page(t.Context(), req)
		is(t, err, paged.ErrBadRequest)
		mentions(t, err, field)
	}
	reads(t, c, ask(1, 10_000), 100)
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, opts := range map[string]paged.Options[int]{
		"paged: IdleTTL must":     {IdleTTL: -1},
		"paged: FinishedTTL must": {FinishedTTL: -1},
		"paged: MaxItems must":    {MaxItems: -1},
		"paged: MaxPageSize must": {MaxPageSize: -1},
		"paged: FinishedTTL (2s) must not be longer than IdleTTL (1s)": {IdleTTL: time.Second, FinishedTTL: 2 * time.Second},
	} {
		_, err := paged.New(versions(1), opts)
		mentions(t, err, want)
	}
	_, err := paged.New(nil, paged.Options[int]{})
	mentions(t, err, "paged: fetch must")
	open(t, versions(1), paged.Options[int]{IdleTTL: time.Second})
}

func TestPageDoesNotAliasTheSnapshot(t *testing.T) {
	origin := []int{1, 2, 3}
	c := open(t, func(context.Context, string, string) ([]int, error) { return origin, nil }, paged.Options[int]{})
	page := reads(t, c, ask(1, 2), 1, 2)
	page.Items[0], origin[1] = 9, 9
	_ = append(page.Items, 9)
	reads(t, c, ask(1, 3), 1, 2, 3)

	deep := open(t, func(context.Context, string, string) ([][]int, error) { return [][]int{{1}}, nil },
		paged.Options[[]int]{Clone: slices.Clone[[]int]})
	for range 2 {
		page, err := deep.Page(t.Context(), ask(1, 1))
		is(t, err, nil)
		same(t, page.Items[0], 1)
		page.Items[0][0] = 9
	}
}

// onEachClock gives test a way to make time pass.
func onEachClock(t *testing.T, test func(*testing.T, paged.Options[int], func(time.Duration))) {
	t.Run("real", func(t *testing.T) {
		onEachBackend(t, func(t *testing.T, opts paged.Options[int]) { test(t, opts, time.Sleep) })
	})
	t.Run("mock", func(t *testing.T) {
		onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
			mock := clock.NewMock()
			opts.Clock = mock
			test(t, opts, mock.Add)
		})
	})
}

func TestSnapshotLivesThirtySecondsFromItsLastUse(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(9), opts)
		for i := range 4 {
			reads(t, c, ask(i+1, 1), 100+i)
			reads(t, c, ask(99, 1)) // past the end is not the last page
			pass(30*time.Second - 1)
		}
		pass(1)
		reads(t, c, ask(1, 1), 200)
		pass(31 * time.Second)
		synctest.Wait()
		equal(t, "snapshots held with nobody reading", c.Stats().Entries, 0)
	})
}

func TestSnapshotLivesFiveSecondsOnceItsLastPageIsRead(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(4), opts)
		reads(t, c, ask(1, 2), 100, 101)
		pass(20 * time.Second)
		reads(t, c, ask(2, 2), 102, 103)
		pass(5*time.Second - 1)
		reads(t, c, ask(1, 2), 100, 101) // neither of these puts it off
		reads(t, c, ask(2, 2), 102, 103)
		pass(1)
		reads(t, c, ask(1, 4), run(200, 4)...) // the last page comes straight from the fetch
		pass(5 * time.Second)
		reads(t, c, ask(1, 1), 300)

		empty := open(t, versions(0), opts)
		name := reads(t, empty, ask(1, 2)).Snapshot
		pass(5 * time.Second)
		kit.NotEqual(t, "the snapshot after an empty one", reads(t, empty, ask(1, 2)).Snapshot, name)
	})
}

func TestNamedSnapshotIsNeverMixedWithAnother(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		fetch := versions(9)
		c := open(t, func(ctx context.Context, user, query string) ([]int, error) {
			time.Sleep(time.Second)
			return fetch(ctx, user, query)
		}, opts)
		named := ask(2, 1)
		named.Snapshot = reads(t, c, ask(1, 1), 100).Snapshot
		equal(t, "the name", reads(t, c, named, 101).Snapshot, named.Snapshot)
		gone := func() {
			t.Helper()
			began := time.Now()
			_, err := c.Page(t.Context(), named)
			is(t, err, paged.ErrSnapshotGone)
			equal(t, "the wait", time.Since(began), 0)
		}
		time.Sleep(30 * time.Second)
		gone()
		equal(t, "fetches that it started", c.Stats().InFlight, 0)
		go func() { _, _ = c.Page(t.Context(), ask(1, 1)) }()
		synctest.Wait()
		gone() // while the next is being fetched
		reads(t, c, ask(1, 1), 200)
		gone() // and once it is there
	})
}

func TestSnapshotNameIsUselessToAnotherUserOrQuery(t *testing.T) {
	c := open(t, versions(9), paged.Options[int]{})
	name := reads(t, c, ask(1, 1), 100).Snapshot
	kit.AtLeast(t, "the length of a name of 128 bits", len(name), 26)
	kit.NotEqual(t, "the name that a like cache gives", reads(t, open(t, versions(9), paged.Options[int]{}), ask(1, 1), 100).Snapshot, name)
	for _, req := range []paged.Request{{User: "bob", Query: "q=web", Page: 1, Size: 1}, {User: "ann", Query: "q=db", Page: 1, Size: 1}} {
		for _, snapshot := range []string{name, "", name} {
			req.Snapshot = snapshot
			_, err := c.Page(t.Context(), req)
			equal(t, "being refused", errors.Is(err, paged.ErrSnapshotGone), snapshot != "")
		}
	}
}

func TestTotalItemsAreBoundedAndEvictionIsNotSilent(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.MaxItems = 30
		c := open(t, versions(10), opts)
		var next []paged.Request
		for i := range 20 {
			req := paged.Request{User: strconv.Itoa(i), Page: 1, Size: 1}
			req.Snapshot, req.Page = reads(t, c, req, 100*(i+1)).Snapshot, 2
			next = append(next, req)
		}
		equal(t, "items held", c.Stats().Weight, 30)
		kept := 0
		for i, req := range next {
			if page, err := c.Page(t.Context(), req); err != nil {
				is(t, err, paged.ErrSnapshotGone)
			} else {
				same(t, page.Items, 100*(i+1)+1)
				kept++
			}
		}
		equal(t, "snapshots that still answer", kept, 3)
	})
}

func TestRefusedSnapshotIsNotSilent(t *testing.T) {
	c := open(t, versions(9), paged.Options[int]{
		Backend: func(opts backends.Options[paged.Key, *paged.Snapshot[int]]) (backends.Backend[paged.Key, *paged.Snapshot[int]], error) {
			opts.Capacity = 1
			return lru.New(opts)
		},
	})
	named := ask(2, 1)
	named.Snapshot = reads(t, c, ask(1, 1), 100).Snapshot
	_, err := c.Page(t.Context(), named)
	is(t, err, paged.ErrSnapshotGone)
}

func TestResultOverTheBoundIsAClearError(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.MaxItems = 10
		_, err := open(t, versions(11), opts).Page(t.Context(), ask(1, 1))
		is(t, err, paged.ErrTooLarge)
		mentions(t, err, "11 items, and MaxItems is 10")
		exact := open(t, versions(10), opts)
		reads(t, exact, ask(1, 1), 100)
		reads(t, exact, ask(2, 1), 101)
	})
}

func TestMillionItemsFitTheDefault(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		c := open(t, versions(1_000_000), opts)
		reads(t, c, ask(1, 1), 100)
		reads(t, c, ask(1_000_000, 1), 1_000_099)
	})
}

func TestCallersShareOneFetchThatOutlivesTheFirst(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.RecordStats = true
		c := open(t, func(ctx context.Context, _, _ string) ([]int, error) {
			time.Sleep(time.Second)
			return run(1, 50), ctx.Err()
		}, opts)
		hasty, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := c.Page(hasty, ask(1, 1))
		is(t, err, context.DeadlineExceeded)
		var crowd sync.WaitGroup
		for i := range 50 {
			crowd.Go(func() {
				if page, err := c.Page(t.Context(), ask(i+1, 1)); err != nil || page.Items[0] != i+1 {
					t.Errorf("page %d is %v, %v", i+1, page, err)
				}
			})
		}
		crowd.Wait()
		equal(t, "fetches", c.Stats().Loads, 1)
	})
}

func TestFailureIsNotCached(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		steps := make(chan func(context.Context) error, 4)
		steps <- func(context.Context) error { return errOrigin }
		steps <- func(context.Context) error { panic("broken") }
		steps <- func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
		steps <- func(context.Context) error { return nil }
		c := open(t, func(ctx context.Context, _, _ string) ([]int, error) { return []int{7}, (<-steps)(ctx) }, opts)
		_, err := c.Page(t.Context(), ask(1, 1))
		is(t, err, errOrigin)
		_, err = c.Page(t.Context(), ask(1, 1))
		kit.As(t, err, new(*future.PanicError))
		_, err = c.Page(t.Context(), ask(1, 1))
		is(t, err, context.DeadlineExceeded)
		reads(t, c, ask(1, 1), 7)
	})
}

func TestClose(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		c := open(t, func(ctx context.Context, _, _ string) ([]int, error) { <-ctx.Done(); return nil, ctx.Err() }, opts)
		time.AfterFunc(time.Second, func() { _ = c.Close() })
		for _, snapshot := range []string{"", "", "any"} {
			req := ask(1, 1)
			req.Snapshot = snapshot
			_, err := c.Page(t.Context(), req)
			is(t, err, paged.ErrClosed)
		}
		is(t, c.Close(), nil)
	})
}

func TestLongQueriesCountAgainstMaxItems(t *testing.T) {
	c := open(t, versions(0), paged.Options[int]{MaxItems: 1000, IdleTTL: time.Hour, FinishedTTL: time.Hour})
	for i := range 1000 {
		reads(t, c, paged.Request{User: strconv.Itoa(i), Query: strings.Repeat("q", 16_000), Page: 1, Size: 1})
	}
	equal(t, "snapshots held", c.Stats().Entries, 16)
}

func TestSlowOnErrorHoldsNoPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, func(context.Context, string, string) ([]int, error) { return []int{1}, paged.ErrPartial },
			paged.Options[int]{OnError: func(error) { <-t.Context().Done() }})
		began := time.Now()
		reads(t, c, ask(1, 1), 1)
		kit.AtMost(t, "the wait", time.Since(began), time.Second)
	})
}

func TestDroppedCacheIsCollected(t *testing.T) {
	var kept context.Context // as an item might keep it
	kit.Collected(t, func() *paged.Cache[int] {
		c, err := paged.New(func(ctx context.Context, _, _ string) ([]int, error) { kept = ctx; return []int{1}, nil }, paged.Options[int]{})
		is(t, err, nil)
		reads(t, c, ask(1, 1), 1)
		return c
	})
	runtime.KeepAlive(kept)
}

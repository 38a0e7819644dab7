package paged_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/paged"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func of(name string, req paged.Request) paged.Request {
	req.Snapshot = name
	return req
}

func gone(t *testing.T, c *paged.Cache[int], req paged.Request) {
	t.Helper()
	_, err := c.Page(t.Context(), req)
	is(t, err, paged.ErrSnapshotGone)
}

func TestPollerNeverStartsOnAnOldSnapshot(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(2), opts)
		for i := range 20 {
			reads(t, c, ask(1, 1), 100*(1+i/2))
			pass(20 * time.Second)
			synctest.Wait()
			equal(t, "old snapshots piling up", c.Stats().Entries > 2, false)
		}

		opts.MaxAge = time.Second
		c = open(t, versions(2), opts)
		reads(t, c, ask(1, 1), 100)
		pass(time.Second - 1)
		reads(t, c, ask(1, 1), 100)
		pass(1)
		reads(t, c, ask(1, 1), 200)
	})
}

func TestNamedWalkOutlastsANewerSnapshot(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(4), opts)
		old := reads(t, c, ask(1, 1), 100).Snapshot
		pass(20 * time.Second)
		reads(t, c, of(old, ask(2, 1)), 101)
		pass(20 * time.Second)
		reads(t, c, ask(1, 1), 200)
		reads(t, c, of(old, ask(1, 1)), 100)
		gone(t, c, paged.Request{User: "bob", Query: "q=web", Page: 1, Size: 1, Snapshot: old})
		gone(t, c, paged.Request{User: "an", Query: "nq=web", Page: 1, Size: 1, Snapshot: old})
		gone(t, c, paged.Request{User: "nnq", Query: "=web", Page: 1, Size: 1, Snapshot: old + "a"})
		for range 3 {
			pass(30*time.Second - 1)
			reads(t, c, of(old, ask(3, 1)), 102)
		}
		reads(t, c, of(old, ask(4, 1)), 103)
		pass(5*time.Second - 1)
		reads(t, c, of(old, ask(4, 1)), 103)
		pass(1)
		gone(t, c, of(old, ask(4, 1)))
	})
}

func TestFinishedSnapshotKeepsItsEndWhenANewerComes(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(2), opts)
		old := reads(t, c, ask(1, 1), 100).Snapshot
		pass(28 * time.Second)
		reads(t, c, ask(2, 1), 101)
		pass(2 * time.Second)
		reads(t, c, ask(1, 1), 200)
		pass(3*time.Second - 1)
		reads(t, c, of(old, ask(2, 1)), 101)
		pass(1)
		gone(t, c, of(old, ask(2, 1)))
	})
}

// Every new walk moves the snapshot that the others are reading.
func TestNoWalkIsLostWhileSnapshotsAreReplaced(t *testing.T) {
	c := open(t, versions(9), paged.Options[int]{MaxAge: 1, IdleTTL: time.Hour, FinishedTTL: time.Hour})
	var crowd sync.WaitGroup
	for range 8 {
		crowd.Go(func() {
			for range 100 {
				first, err := c.Page(t.Context(), ask(1, 1))
				for n := 2; n <= 9 && err == nil; n++ {
					var page pageOfInts
					if page, err = c.Page(t.Context(), of(first.Snapshot, ask(n, 1))); err == nil && page.Items[0] != first.Items[0]+n-1 {
						err = fmt.Errorf("page %d is %v after %v", n, page.Items, first.Items)
					}
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	crowd.Wait()
}

func TestFinishedSnapshotsGoBeforeActiveOnes(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.MaxItems = 100
		c := open(t, versions(10), opts)
		walk := func(user string, page int, name string) string {
			t.Helper()
			got, err := c.Page(t.Context(), paged.Request{User: user, Page: page, Size: 1, Snapshot: name})
			is(t, err, nil)
			return got.Snapshot
		}
		idle := walk("idle", 1, "")
		for user := range 9 {
			for page := range 10 {
				walk(strconv.Itoa(user), page+1, "")
			}
		}
		names := map[string]string{"idle": idle}
		for user := range 9 {
			name := fmt.Sprint("new ", user)
			names[name] = walk(name, 1, "")
			equal(t, "items held", c.Stats().Weight, 100)
		}
		for user, name := range names {
			walk(user, 2, name)
		}
	})
}

func TestLongQueriesCountAgainstMaxItems(t *testing.T) {
	c := open(t, versions(0), paged.Options[int]{MaxItems: 1000, IdleTTL: time.Hour, FinishedTTL: time.Hour})
	for i := range 1000 {
		reads(t, c, paged.Request{User: strconv.Itoa(i), Query: strings.Repeat("q", 16_000), Page: 1, Size: 1})
	}
	equal(t, "snapshots held", c.Stats().Entries, 16)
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
		equal(t, "passing for a result", errors.Is(err, paged.ErrPartial) || items != nil, false)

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

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestErrorsLeaveOutKeysAndQueries(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/loop":
			http.Redirect(w, r, r.URL.RequestURI(), http.StatusFound)
		case "/malformed":
			w.Header().Set("Location", "/%zz?"+r.URL.RawQuery)
			w.WriteHeader(http.StatusFound)
		default:
			panic(http.ErrAbortHandler) // drops the connection
		}
	})
	server = strings.Replace(server, "//", "//secret-user:secret-password@", 1)
	wordy := &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
		return nil, fmt.Errorf("GET %s gave up: %w", r.URL, errOrigin)
	})}
	for path, client := range map[string]*http.Client{"/drop": nil, "/loop": nil, "/malformed": nil, "/wordy": wordy} {
		s := httpSource[int](t, server+path+"?api_key=secret-key", paged.HTTPSourceOptions{Client: client})
		_, err := gatherer(t, gathering{}, s)(t.Context(), "ann", "q=secret-query")
		mentions(t, err, path)
		equal(t, "being a url.Error", errors.As(err, new(*url.Error)), true)
		equal(t, "the cause being found", errors.Is(err, errOrigin), client != nil)
		for ; err != nil; err = errors.Unwrap(err) {
			equal(t, "a secret in "+err.Error(), strings.Contains(err.Error(), "secret"), false)
		}
	}
	_, err := paged.NewHTTPSource[int]("source.invalid/search?api_key=secret-key", paged.HTTPSourceOptions{})
	equal(t, "a secret in "+err.Error(), strings.Contains(err.Error(), "secret"), false)
}

func TestSlowOnErrorHoldsNoPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, func(context.Context, string, string) ([]int, error) { return []int{1}, paged.ErrPartial },
			paged.Options[int]{OnError: func(error) { <-t.Context().Done() }})
		began := time.Now()
		reads(t, c, ask(1, 1), 1)
		equal(t, "being held up", time.Since(began) > time.Second, false)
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

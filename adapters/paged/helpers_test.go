package paged_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/paged"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errOrigin = errors.New("origin is down")

func factories[T any]() map[string]backends.Factory[paged.Key, *paged.Snapshot[T]] {
	return map[string]backends.Factory[paged.Key, *paged.Snapshot[T]]{
		"adaptive":  adaptive.New[paged.Key, *paged.Snapshot[T]],
		"lru":       lru.New[paged.Key, *paged.Snapshot[T]],
		"ristretto": ristretto.New[paged.Key, *paged.Snapshot[T]],
	}
}

// onEachBackend runs test in a synctest bubble, with options that name a backend.
func onEachBackend(t *testing.T, test func(*testing.T, paged.Options[int])) {
	for name, backend := range factories[int]() {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, paged.Options[int]{Backend: backend}) })
		})
	}
}

func open[T any](t testing.TB, fetch func(context.Context, string, string) ([]T, error), opts paged.Options[T]) *paged.Cache[T] {
	t.Helper()
	c, err := paged.New(fetch, opts)
	is(t, err, nil)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// versions returns a fetch of n items: 100, 101... the first time, 200, 201... the next.
func versions(n int) func(context.Context, string, string) ([]int, error) {
	var version atomic.Int32
	return func(context.Context, string, string) ([]int, error) { return run(100*int(version.Add(1)), n), nil }
}

// run returns n numbers in a row.
func run(from, n int) []int {
	items := make([]int, n)
	for i := range items {
		items[i] = from + i
	}
	return items
}

func ask(page, size int) paged.Request {
	return paged.Request{User: "ann", Query: "q=web", Page: page, Size: size}
}

// reads checks that req gives want.
func reads[T comparable](t *testing.T, c *paged.Cache[T], req paged.Request, want ...T) paged.Page[T] {
	t.Helper()
	page, err := c.Page(t.Context(), req)
	is(t, err, nil)
	same(t, page.Items, want...)
	return page
}

func same[T comparable](t *testing.T, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
}

func mentions(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("the error is %v, want one that mentions %q", err, want)
	}
}

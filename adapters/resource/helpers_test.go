package resource_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	cache   = resource.Cache
	options = resource.Options
	scope   = resource.Scope
	text    = resource.Resource[string]
)

var (
	east  = scope{Region: "east", Credential: "dev"}
	west  = scope{Region: "west", Credential: "dev"}
	admin = scope{Region: "east", Credential: "admin"}

	in, noStale, force = resource.In, resource.NoStale(), resource.Force()
)

// each runs test in a bubble, on the default backend and on the three general ones.
func each(t *testing.T, opts options, test func(*testing.T, *cache)) {
	t.Run("default", func(t *testing.T) { once(t, opts, test) })
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		opts.Backend = kit.Factory[resource.Key, *resource.Item](b)
		test(t, open(t, opts))
	})
}

// once runs test in a bubble, on the backend that opts name.
func once(t *testing.T, opts options, test func(*testing.T, *cache)) {
	synctest.Test(t, func(t *testing.T) { test(t, open(t, opts)) })
}

func open(t testing.TB, opts options) *cache {
	t.Helper()
	if opts.OnError == nil {
		opts.OnError = func(error) {}
	}
	c, err := resource.New(opts)
	kit.Is(t, err, nil)
	t.Cleanup(func() { kit.Is(t, c.Close(), nil) })
	return c
}

// A service answers at once with its name and the number of the call, as in "a2".
type service struct {
	name  string
	calls atomic.Int32
	down  atomic.Bool
}

func (s *service) fetch(context.Context, scope) (string, error) {
	n := s.calls.Add(1)
	if s.down.Load() {
		return "", kit.ErrDown
	}
	return fmt.Sprint(s.name, n), nil
}

func served(id string, ttl time.Duration) (text, *service) {
	s := &service{name: id}
	return resource.Cached(id, ttl, s.fetch), s
}

// manual returns a resource whose fetches the test answers by hand.
func manual(id string, ttl time.Duration) (text, *kit.Origin[scope, string]) {
	o := new(kit.Origin[scope, string])
	return resource.Cached(id, ttl, o.Load), o
}

// sized returns a resource that is a slice of n elements.
func sized(id string, ttl time.Duration, n int) resource.Resource[[]int] {
	return resource.Cached(id, ttl, func(context.Context, scope) ([]int, error) { return make([]int, n), nil })
}

func get[T any](t testing.TB, c *cache, r resource.Resource[T], opts ...resource.CallOption) T {
	t.Helper()
	value, err := resource.Get(t.Context(), c, r, opts...)
	kit.Is(t, err, nil)
	return value
}

func gets(t *testing.T, c *cache, r text, want string, opts ...resource.CallOption) {
	t.Helper()
	kit.Equal(t, "Get", get(t, c, r, opts...), want)
}

func fails[T any](t *testing.T, c *cache, r resource.Resource[T], want error, opts ...resource.CallOption) {
	t.Helper()
	_, err := resource.Get(t.Context(), c, r, opts...)
	kit.Is(t, err, want)
}

func present[T any](t *testing.T, c *cache, r resource.Resource[T], opts ...resource.CallOption) bool {
	t.Helper()
	_, ok, err := resource.GetIfPresent(c, r, opts...)
	kit.Is(t, err, nil)
	return ok
}

// holds checks what GetIfPresent gives. The empty string means nothing.
func holds(t *testing.T, c *cache, r text, want string, opts ...resource.CallOption) {
	t.Helper()
	value, ok, err := resource.GetIfPresent(c, r, opts...)
	kit.Is(t, err, nil)
	kit.Equal(t, "GetIfPresent", value, want)
	kit.Equal(t, "present", ok, want != "")
}

// clears are all the ways to clear r in the scope east.
var clears = map[string]func(*cache, text){
	"Clear":             func(c *cache, r text) { resource.Clear(c, r, east) },
	"ClearEverywhere":   resource.ClearEverywhere[string],
	"ClearScope":        func(c *cache, _ text) { c.ClearScope(east) },
	"ClearAll":          func(c *cache, _ text) { c.ClearAll() },
	"CredentialChanged": func(c *cache, _ text) { c.CredentialChanged(east.Credential) },
}

// eachClear is each for every way to clear, with east as the active scope.
func eachClear(t *testing.T, test func(t *testing.T, c *cache, drop func(text))) {
	for name, drop := range clears {
		t.Run(name, func(t *testing.T) {
			each(t, options{}, func(t *testing.T, c *cache) {
				c.SetActiveScope(east)
				test(t, c, func(r text) { drop(c, r) })
			})
		})
	}
}

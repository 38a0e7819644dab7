package cortado_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/seed"
)

func TestMain(m *testing.M) {
	seed.Hashes(1)
	goleak.VerifyTestMain(m)
}

type options = cortado.Options[string, int]

// build returns a cache on b that is closed when the test ends.
func build[K comparable, V any](t testing.TB, b kit.Backend, load func(context.Context, K) (V, error), opts cortado.Options[K, V]) *cortado.Cache[K, V] {
	t.Helper()
	opts.Backend = kit.Factory[K, V](b)
	if opts.OnError == nil {
		opts.OnError = func(error) {}
	}
	c, err := cortado.New(load, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { kit.Is(t, c.Close(), nil) })
	return c
}

// A rig is a cache whose loads the test answers by hand.
type rig struct {
	*cortado.Cache[string, int]
	t       *testing.T
	origin  kit.Origin[string, int]
	removed kit.Log[string]
	errs    kit.Log[error]
}

// each runs test with a new rig on each backend.
func each(t *testing.T, opts options, test func(*testing.T, *rig)) {
	kit.Each(t, func(t *testing.T, b kit.Backend) { test(t, newRig(t, b, opts)) })
}

func newRig(t *testing.T, b kit.Backend, opts options) *rig {
	r := &rig{t: t}
	opts.OnRemove = func(key string, value int, cause cortado.Cause) {
		r.removed.Add(fmt.Sprintf("%s=%d %v", key, value, cause))
	}
	opts.OnError = r.errs.Add
	r.Cache = build(t, b, r.origin.Load, opts)
	return r
}

// spawn runs fn on a goroutine, and returns once it has finished or blocked.
func spawn[V any](ctx context.Context, fn func(context.Context) (V, error)) *future.Future[V] {
	defer synctest.Wait()
	return future.Go(ctx, fn)
}

// get makes a blocking Get on another goroutine.
func (r *rig) get(key string) *future.Future[int] { return r.getWith(r.t.Context(), key) }

func (r *rig) getWith(ctx context.Context, key string) *future.Future[int] {
	return spawn(ctx, func(ctx context.Context) (int, error) { return r.Get(ctx, key) })
}

func (r *rig) lookup(key string) *future.Future[cortado.Answer[int]] {
	return spawn(r.t.Context(), func(ctx context.Context) (cortado.Answer[int], error) { return r.Lookup(ctx, key) })
}

// getAll makes a GetAll on another goroutine, and prints its values in key order.
func (r *rig) getAll(keys ...string) *future.Future[string] {
	return spawn(r.t.Context(), func(ctx context.Context) (string, error) {
		values, err := r.GetAll(ctx, keys)
		return fmt.Sprint(values), err
	})
}

func (r *rig) has(key string, want int) {
	r.t.Helper()
	if got, ok := r.GetIfPresent(key); !ok || got != want {
		r.t.Fatalf("GetIfPresent(%q) = %d, %v; want %d", key, got, ok, want)
	}
}

func (r *rig) lacks(key string) {
	r.t.Helper()
	if got, ok := r.GetIfPresent(key); ok {
		r.t.Fatalf("GetIfPresent(%q) = %d; want nothing", key, got)
	}
}

func (r *rig) loads(want int) {
	r.t.Helper()
	kit.Equal(r.t, "loads", r.origin.Count(), want)
}

func (r *rig) removals(want ...string) {
	r.t.Helper()
	kit.Equal(r.t, "removals", strings.Join(r.removed.Items(), ", "), strings.Join(want, ", "))
}

func identity[K any](_ context.Context, key K) (K, error) { return key, nil }

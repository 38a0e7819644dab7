package external_test

import (
	"context"
	"errors"
	"testing"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func must[T any](value T, err error) T { return testserver.Must(value, err) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open[V any](t testing.TB, opts external.Options[V]) *external.Cache[V] {
	t.Helper()
	c, err := external.New(opts)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// miss stands for ErrNotFound where a test expects a value.
const miss = "(miss)"

// fixture is a cache under test, with a request in progress, beside a direct
// cache of the same name that stands for every other process.
type fixture struct {
	*testing.T
	cache, other *external.Cache[string]
	opts         external.Options[string]
	spy          *testserver.Spy // between cache and the store
	errs         *testserver.Errors
	ctx          context.Context
	work         *external.Work
}

func newFixture(t *testing.T, s store.Store, mode external.Mode) *fixture {
	f := &fixture{T: t, spy: testserver.NewSpy(s), errs: new(testserver.Errors)}
	f.opts = external.Options[string]{Name: testserver.Name(), Store: s, OnError: f.errs.Add}
	f.other = open(t, f.opts)
	opts := f.opts
	opts.Store, opts.Mode = f.spy, mode
	f.cache = open(t, opts)
	f.begin()
	return f
}

// inMode runs test on every store, and inEachMode in every mode too.
func inMode(t *testing.T, mode external.Mode, test func(*fixture)) {
	testserver.EachStore(t, func(t *testing.T, s store.Store) { test(newFixture(t, s, mode)) })
}

func inEachMode(t *testing.T, test func(*fixture)) {
	for mode, name := range []string{"direct", "stable", "transactional"} {
		t.Run(name, func(t *testing.T) { inMode(t, external.Mode(mode), test) })
	}
}

func (f *fixture) begin() { f.ctx, f.work = external.Begin(f.Context()) }

// commit ends the request and begins another.
func (f *fixture) commit() {
	f.Helper()
	check(f, f.work.Commit(f.ctx))
	f.begin()
}

func (f *fixture) put(key, value string) { must(f.cache.Put(f.ctx, key, value, external.Always)) }
func (f *fixture) otherPut(key, value string) {
	must(f.other.Put(f.Context(), key, value, external.Always))
}

func (f *fixture) sees(key, want string) { f.Helper(); wantValue(f.ctx, f.T, f.cache, key, want) }
func (f *fixture) stored(key, want string) {
	f.Helper()
	wantValue(f.Context(), f.T, f.other, key, want)
}

// loads checks what GetOrLoad returns when its supplier does during and returns value.
func (f *fixture) loads(key, value, want string, during func()) {
	f.Helper()
	got, err := f.cache.GetOrLoad(f.ctx, key, func(context.Context) (string, error) {
		if during != nil {
			during()
		}
		return value, nil
	})
	if got != want || err != nil {
		f.Fatalf("GetOrLoad(%q) = %q, %v; want %q", key, got, err, want)
	}
}

func wantValue(ctx context.Context, t *testing.T, c *external.Cache[string], key, want string) {
	t.Helper()
	got, err := c.Get(ctx, key)
	if errors.Is(err, external.ErrNotFound) {
		got, err = miss, nil
	}
	if got != want || err != nil {
		t.Fatalf("Get(%.40q) = %.40q, %v; want %.40q", key, got, err, want)
	}
}

// wantKind checks that err is of one kind and of no other.
func wantKind(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
	for _, kind := range []error{external.ErrTimeout, external.ErrNetwork, external.ErrCodec,
		external.ErrFactoryResult, external.ErrTooLarge, external.ErrNotFound} {
		if errors.Is(err, kind) && !errors.Is(want, kind) {
			t.Fatalf("error %v is %v as well as %v", err, kind, want)
		}
	}
}

package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
)

func TestMain(m *testing.M) { testserver.Main(m) }

type (
	cache   = tiered.Cache[string, string]
	options = tiered.Options[string, string]
)

var errOrigin = errors.New("the origin is down")

func must[T any](value T, err error) T { return testserver.Must(value, err) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open[K comparable, V any](t testing.TB, load func(context.Context, K) (V, error), opts tiered.Options[K, V]) *tiered.Cache[K, V] {
	t.Helper()
	c, err := tiered.New(load, opts)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// A fleet is some caches that stand for processes, and the origin behind them.
// The origin's value for a key is the key and a version, as in "k@1".
type fleet struct {
	*testing.T
	opts options // for the next process
	errs testserver.Errors

	mu      sync.Mutex // guards the fields below
	version int
	loads   map[string]int
	hook    func(ctx context.Context, key string) error // runs after the version is read
}

func newFleet(t *testing.T, s store.Store) *fleet {
	f := &fleet{T: t, version: 1, loads: map[string]int{}}
	f.opts = options{Name: testserver.Name(), Store: s, TTL: time.Hour, OnError: f.errs.Add, RecordStats: true}
	return f
}

// onEachStore runs test in real time on every store, with timeouts for a busy machine.
func onEachStore(t *testing.T, test func(*fleet)) {
	testserver.EachStore(t, func(t *testing.T, s store.Store) {
		f := newFleet(t, s)
		f.opts.StoreTimeout, f.opts.Lease = 20*time.Second, time.Minute
		test(f)
	})
}

// inBubble runs test in exact time on the memory store, with its messages and without.
func inBubble(t *testing.T, test func(*fleet)) {
	t.Run("messages", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(newFleet(t, testserver.Memory(t))) })
	})
	t.Run("silent", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(newFleet(t, testserver.NewSpy(testserver.Memory(t)))) })
	})
}

func (f *fleet) broadcasts() bool {
	_, ok := f.opts.Store.(store.Broadcaster)
	return ok
}

func (f *fleet) load(ctx context.Context, key string) (string, error) {
	f.mu.Lock()
	f.loads[key]++
	value, hook := fmt.Sprint(key, "@", f.version), f.hook
	f.mu.Unlock()
	if hook != nil {
		if err := hook(ctx, key); err != nil {
			return "", err
		}
	}
	return value, nil
}

// loadAll counts each call as a load of the key "a,b,c", and leaves out "absent".
func (f *fleet) loadAll(ctx context.Context, keys []string) (map[string]string, error) {
	all, err := f.load(ctx, strings.Join(keys, ","))
	values := map[string]string{"unasked": "x"}
	for _, key := range keys {
		if key != "absent" && err == nil {
			values[key] = key + all[strings.LastIndex(all, "@"):]
		}
	}
	return values, err
}

func (f *fleet) process() *cache { return open(f, f.load, f.opts) }

// spiedProcess returns a process whose own way to the store can be watched and broken.
func (f *fleet) spiedProcess() (*cache, *testserver.Spy) {
	opts, spy := f.opts, testserver.NewSpy(f.opts.Store)
	if opts.Store = spy; f.broadcasts() {
		opts.Store = struct {
			store.Store
			store.Broadcaster
		}{spy, f.opts.Store.(store.Broadcaster)}
	}
	return open(f, f.load, opts), spy
}

func (f *fleet) keys() keyspace.Namespace { return keyspace.NewNamespace(f.opts.Name, "") }

// change gives every key a new value at the origin.
func (f *fleet) change() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.version++
}

func (f *fleet) during(hook func(ctx context.Context, key string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

func (f *fleet) loadsTake(d time.Duration) {
	f.during(func(ctx context.Context, _ string) error {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
		return ctx.Err()
	})
}

func (f *fleet) loadsFail(err error) { f.during(func(context.Context, string) error { return err }) }

func (f *fleet) getAsync(c *cache, key string) *future.Future[string] {
	return future.Go(f.Context(), func(ctx context.Context) (string, error) { return c.Get(ctx, key) })
}

// hold starts a Get, and returns once its loader has read the origin. The loader
// returns err when finish is called, which gives the Get's result.
func (f *fleet) hold(c *cache, key string, err error) (finish func() (string, error)) {
	entered, proceed := make(chan struct{}), make(chan struct{})
	f.during(func(ctx context.Context, _ string) error {
		f.during(nil)
		close(entered)
		select {
		case <-proceed:
		case <-ctx.Done():
		}
		return err
	})
	result := f.getAsync(c, key)
	<-entered
	return func() (string, error) {
		close(proceed)
		return result.Await(f.Context())
	}
}

func (f *fleet) gets(c *cache, key, want string) {
	f.Helper()
	if got, err := c.Get(f.Context(), key); got != want || err != nil {
		f.Fatalf("Get(%q) = %q, %v; want %q", key, got, err, want)
	}
}

func (f *fleet) comesToGet(c *cache, key, want string) {
	f.Helper()
	testserver.Eventually(f, key+" is "+want, func() bool { return must(c.Get(f.Context(), key)) == want })
}

func (f *fleet) fails(c *cache, key string, want error) {
	f.Helper()
	if got, err := c.Get(f.Context(), key); !errors.Is(err, want) {
		f.Fatalf("Get(%q) = %q, %v; want the error %v", key, got, err, want)
	}
}

func (f *fleet) loadsOf(key string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.loads[key]
}

func (f *fleet) loaded(key string, want int) {
	f.Helper()
	if got := f.loadsOf(key); got != want {
		f.Fatalf("%q was loaded %d times, want %d", key, got, want)
	}
}

func (f *fleet) reported(want error) {
	f.Helper()
	if err := f.errs.Take(); !errors.Is(err, want) {
		f.Fatalf("OnError received %v, want %v", err, want)
	}
}

// takes checks how long fn runs, in a bubble.
func (f *fleet) takes(least, most time.Duration, fn func()) {
	f.Helper()
	began := time.Now()
	fn()
	if took := time.Since(began); took < least || took > most {
		f.Fatalf("took %v, want %v to %v", took, least, most)
	}
}

// byInitial tags a value with its key's first letter.
func byInitial(key, _ string) []string { return []string{key[:1]} }

func numbered(prefix string, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint(prefix, i))
	}
	return keys
}

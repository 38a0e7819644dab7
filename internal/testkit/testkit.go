// Package testkit holds what the tests of the core packages share.
package testkit

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
)

// ErrDown is a failure of an origin.
var ErrDown = errors.New("origin is down")

// A Backend names one of the three backends.
type Backend string

// Backends are all three.
var Backends = []Backend{"adaptive", "lru", "ristretto"}

// Factory returns b's constructor.
func Factory[K comparable, V any](b Backend) backends.Factory[K, V] {
	switch b {
	case "lru":
		return lru.New[K, V]
	case "ristretto":
		return ristretto.New[K, V]
	}
	return adaptive.New[K, V]
}

// Each runs test on each backend, in a synctest bubble. The bubble fails the test
// if a goroutine outlives it.
func Each(t *testing.T, test func(*testing.T, Backend)) {
	EachInRealTime(t, func(t *testing.T, b Backend) {
		synctest.Test(t, func(t *testing.T) { test(t, b) })
	})
}

// EachInRealTime runs test on each backend.
func EachInRealTime(t *testing.T, test func(*testing.T, Backend)) {
	for _, b := range Backends {
		t.Run(string(b), func(t *testing.T) { test(t, b) })
	}
}

// Cache returns a cache of futures on b that is closed when the test ends.
func Cache[K comparable, V any](t testing.TB, b Backend, opts memoize.Options[K, V]) *memoize.Cache[K, V] {
	t.Helper()
	opts.Backend = Factory[K, V](b)
	opts.OnError = func(error) {}
	c, err := memoize.New(opts)
	Is(t, err, nil)
	t.Cleanup(func() { Is(t, c.Close(), nil) })
	return c
}

// Advance moves a bubble's clock, and lets everything that is then due happen.
func Advance(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Heap returns the bytes in use after a collection.
func Heap() int64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// Collected fails the test unless the value that build returns, and the goroutines
// that it starts, are gone after some collections. It runs in real time.
func Collected[T any](t *testing.T, build func() *T) {
	t.Helper()
	before := goleak.IgnoreCurrent()
	value := weak.Make(build())
	for range 50 {
		runtime.GC()
		if value.Value() == nil && goleak.Find(before) == nil {
			return
		}
		runtime.Gosched()
	}
	t.Fatalf("collected: %v; goroutines: %v", value.Value() == nil, goleak.Find(before))
}

// A Log collects values from any goroutine.
type Log[T any] struct {
	mu    sync.Mutex
	items []T
}

// Add appends item.
func (l *Log[T]) Add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

// Items returns what has been added so far.
func (l *Log[T]) Items() []T {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.items[:len(l.items):len(l.items)]
}

// An Origin is a loader whose calls the test answers by hand, inside a bubble.
type Origin[K, V any] struct{ calls Log[*Call[K, V]] }

// A Call is one call of an Origin.
type Call[K, V any] struct {
	Ctx    context.Context
	Key    K
	result future.Promise[V]
}

// Load waits to be answered, or for ctx to end.
func (o *Origin[K, V]) Load(ctx context.Context, key K) (V, error) {
	call := &Call[K, V]{Ctx: ctx, Key: key}
	o.calls.Add(call)
	return call.result.Future().Await(ctx)
}

// Calls returns the calls so far, once the bubble is idle.
func (o *Origin[K, V]) Calls() []*Call[K, V] {
	synctest.Wait()
	return o.calls.Items()
}

// Count returns the number of calls so far, once the bubble is idle.
func (o *Origin[K, V]) Count() int { return len(o.Calls()) }

// Last returns the latest call, once the bubble is idle.
func (o *Origin[K, V]) Last() *Call[K, V] {
	calls := o.Calls()
	return calls[len(calls)-1]
}

// Return answers the call, and waits for the bubble to be idle.
func (c *Call[K, V]) Return(value V) {
	c.result.Resolve(value)
	synctest.Wait()
}

// Fail fails the call, and waits for the bubble to be idle.
func (c *Call[K, V]) Fail(err error) {
	c.result.Reject(err)
	synctest.Wait()
}

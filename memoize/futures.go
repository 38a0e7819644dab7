package memoize

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/engine"
)

// FromFuture turns a function that returns a future into a loader, so that it can be
// memoized. The loader blocks until the future settles. If the load ends first, as at
// LoadTimeout or Close, the future is interrupted.
func FromFuture[K, V any](fn func(context.Context, K) *future.Future[V]) func(context.Context, K) (V, error) {
	return func(ctx context.Context, key K) (value V, err error) {
		f := fn(ctx, key)
		if f == nil {
			return value, errNilFuture
		}
		return f.Bind(ctx).Await(ctx)
	}
}

var errNilFuture = errors.New("cortado: the future is nil")

// SetFuture stores a value that has yet to arrive. It removes key's value, and makes f
// its load in flight: callers wait for f, and its result is stored or dropped as a
// loader's would be. LoadTimeout applies, but f is never interrupted. It does not block.
func (c *Cache[K, V]) SetFuture(key K, f *future.Future[V]) {
	if f == nil {
		f = future.Failed[V](errNilFuture)
	}
	c.table.TellSet(c.headerOf(key))
	c.ask(context.Background(), key, func(l *Load[K, V]) {
		(*engine.Load)(l).AtEnd(f.OnDone(l.Settle))
	}, engine.Supersede)
}

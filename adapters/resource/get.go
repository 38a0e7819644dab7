package resource

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
)

// Get returns r's value. If none is fresh it blocks for the key's one fetch. An old
// value answers only if that fails or outlasts the timeout. With no old value, the
// timeout is a [context.DeadlineExceeded]. Get also gives up when ctx ends. The fetch
// goes on without it.
//
// Within a fetch, a read has no timeout but the one that [Timeout] gives it.
func Get[T any](ctx context.Context, c *Cache, r Resource[T], opts ...CallOption) (T, error) {
	answer, err := Lookup(ctx, c, r, opts...)
	return answer.Value, err
}

// Lookup is like [Get], and also tells whether the answer was a hit, a fetch or stale,
// how old it is, and the error behind a stale one. A compound that was built from stale
// answers is stale too, and as old as the oldest of them.
func Lookup[T any](ctx context.Context, c *Cache, r Resource[T], opts ...CallOption) (memoize.Answer[T], error) {
	var ref result
	key, err := c.read(ctx, r.source, merge(opts), c.opts.Timeout, &ref)
	if err != nil {
		return memoize.Answer[T]{}, err
	}
	return r.await(ctx, key.Scope, &ref)
}

// GetAsync is like [Get], but returns a future at once. It has no timeout but the one
// that [Timeout] gives it. The scope is chosen and any fetch begun before it returns;
// views run on another goroutine. The future is this caller's own: it fails when ctx
// ends or it is interrupted, and the fetch goes on.
func GetAsync[T any](ctx context.Context, c *Cache, r Resource[T], opts ...CallOption) *future.Future[T] {
	var ref result
	key, err := c.read(ctx, r.source, merge(opts), 0, &ref)
	if err != nil {
		return future.Failed[T](err)
	}
	return future.Go(ctx, func(ctx context.Context) (T, error) {
		answer, err := r.await(ctx, key.Scope, &ref)
		return answer.Value, err
	})
}

var errForcedIfPresent = errors.New("resource: GetIfPresent must not be given Force, since it never fetches")

// GetIfPresent returns r's cached value, even an expired one unless [NoStale] is
// given. It starts no fetch and waits for none, and makes no dependency.
func GetIfPresent[T any](c *Cache, r Resource[T], opts ...CallOption) (value T, ok bool, err error) {
	call := merge(opts)
	if call.force {
		return value, false, errForcedIfPresent
	}
	var ref result
	key, err := c.find(r.source, &call, nil, &ref)
	if err != nil {
		return value, false, err
	}
	ref.Count()
	if ref.Value() == nil || call.noStale && ref.Expired() {
		return value, false, nil
	}
	value, err = r.view(key.Scope, ref.Value())
	return value, err == nil, err
}

// await waits for ref, and passes its answer through r's views.
func (r Resource[T]) await(ctx context.Context, scope Scope, ref *result) (memoize.Answer[T], error) {
	answer, err := ref.Await(ctx)
	if err != nil {
		return memoize.Answer[T]{}, err
	}
	value, err := r.view(scope, answer.Value)
	if err != nil {
		return memoize.Answer[T]{}, err
	}
	return memoize.Answer[T]{Value: value, Source: answer.Source, Age: answer.Age, Err: answer.Err}, nil
}

// Package borrow caches things that must be closed, such as prepared statements,
// connections and files.
//
//	stmt, release, err := statements.Get(ctx, query)
//	if err != nil {
//		return err
//	}
//	defer release()
//
// A value is closed exactly once, after it has left the cache and its last borrower
// has released it. So is one that never entered the cache, because its open was
// overtaken by Invalidate, timed out or outlived Close.
//
// This is not a pool. The borrowers of a key use one value at the same time, and
// borrowed values that have left the cache stay open beyond its Capacity.
package borrow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
)

// Options configure a [Cache]. The zero value holds 10,000 values with no expiry.
type Options[K comparable, V any] struct {
	Capacity    int64         // values; 0 means 10,000
	TTL         time.Duration // from the end of the open; 0 means no expiry
	IdleTTL     time.Duration // expire this long after the last Get, if that is sooner
	LoadTimeout time.Duration // for an open; 0 means one minute; negative means none

	// OnError hears of a close that fails or panics, and of a failed open that every
	// caller left. It may be called concurrently. Nil logs them through log/slog.
	OnError func(error)
}

// Cache lends out open values. Its methods are safe for concurrent use.
type Cache[K comparable, V any] struct {
	cache   *memoize.Cache[K, *handle[V]]
	open    func(context.Context, K) (V, error)
	close   func(V) error
	onError func(error)
}

// New returns a cache of open's results, or an error that names the bad option.
//
// Callers of a key share one call of open, on a goroutine of its own. Its context ends
// when it returns, so the value must not go on using that. A failure is not remembered.
//
// close is called once for each open that returns no error, even if two return the same
// value, and is not tried again if it fails. It runs under no lock. The call that lets
// go of the value last waits for it, and that can be a Get which evicts the value.
func New[K comparable, V any](open func(context.Context, K) (V, error), close func(V) error, opts Options[K, V]) (*Cache[K, V], error) {
	if open == nil {
		return nil, errors.New("borrow: open must not be nil")
	}
	if close == nil {
		return nil, errors.New("borrow: close must not be nil")
	}
	cache, err := memoize.New(memoize.Options[K, *handle[V]]{
		Capacity:    opts.Capacity,
		TTL:         opts.TTL,
		IdleTTL:     opts.IdleTTL,
		LoadTimeout: opts.LoadTimeout,
		OnError:     opts.OnError,
		OnRemove:    func(_ K, h *handle[V], _ memoize.Cause) { h.leaveCache() },
	})
	if err != nil {
		return nil, fmt.Errorf("borrow: %w", err)
	}
	return &Cache[K, V]{cache: evicting.Wrap(cache), open: open, close: close, onError: opts.OnError}, nil
}

// Get returns key's value, which stays open until release is called. On a miss it blocks
// until the key's one open ends or ctx does; the open goes on without it.
//
// release is never nil, and may be called from any goroutine. A second call does
// nothing, and nor does one after an error.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (value V, release func(), err error) {
	h, ok := c.cache.GetIfPresent(key)
	ok = ok && h.hold()
	for !ok {
		h, ok, err = c.await(ctx, key)
		if err != nil {
			return value, func() {}, err
		}
	}
	return h.value, h.releaser(), nil
}

// await joins or begins key's load, and reports whether it holds the result. The caller
// that begins the load always does. Another can miss it only if it arrives as the load
// ends, and the value is removed and closed in that moment.
func (c *Cache[K, V]) await(ctx context.Context, key K) (h *handle[V], held bool, err error) {
	var begun *handle[V]
	ref := c.cache.GetOrStart(ctx, key, func(l *memoize.Load[K, *handle[V]]) { begun = c.begin(l) })
	if begun != nil {
		defer begun.drop()
	}

	// The callback runs inside Settle, while the load still holds the handle. If each
	// waiter took its hold on waking, the quickest could close a value that was not
	// stored, and the rest would have to wait for another open.
	answered := make(chan struct{})
	ref.Future(ctx).Detach(ctx).OnDone(func(result *handle[V], failure error) {
		h, err = result, failure
		held = err == nil && h.hold()
		close(answered)
	})
	<-answered

	if held {
		h.outwaitLoad(ctx)
	} else if err == nil {
		c.cache.Evict(ref) // so that no later try finds the closed value
	}
	return h, held, err
}

// begin starts l's open, and returns its handle with a hold for the caller.
func (c *Cache[K, V]) begin(l *memoize.Load[K, *handle[V]]) *handle[V] {
	h := newHandle(c.closeValue)
	h.deadline, _ = l.Context().Deadline()
	l.Intercept(func(_ *handle[V], err error) {
		if err != nil {
			l.Settle(nil, err)
			return
		}
		defer h.endLoad()
		l.Settle(h, nil)
		// OnRemove never hears of a value that was not stored.
		if stored, _ := c.cache.Peek(l.Key()); stored.Value != h {
			h.leaveCache()
		}
	})
	memoize.Go(func(ctx context.Context, key K) (_ *handle[V], err error) {
		h.value, err = c.open(ctx, key)
		return h, err
	})(l)
	return h
}

// Invalidate removes key's value, and closes it unless it is borrowed. No later Get
// sees that value or joins an open in flight; those already waiting get its result.
func (c *Cache[K, V]) Invalidate(key K) { c.cache.Invalidate(key) }

// Close removes every value, closes those that are not borrowed, and cancels the opens
// in flight. It waits neither for those nor for borrowers, whose values stay open until
// released. Waiters and later calls of Get fail with [memoize.ErrClosed].
//
// It is idempotent and always returns nil, since OnError hears of a close that fails.
// A cache that is dropped without Close does not close its values.
func (c *Cache[K, V]) Close() error { return c.cache.Close() }

// closeValue closes value, and reports a failure.
func (c *Cache[K, V]) closeValue(value V) {
	err := try(func() error { return c.close(value) })
	if err != nil {
		report(c.onError, fmt.Errorf("borrow: close: %w", err))
	}
}

// report hands err to onError, and logs it if that is nil or panics.
func report(onError func(error), err error) {
	if onError != nil {
		broke := try(func() error {
			onError(err)
			return nil
		})
		if broke == nil {
			return
		}
		err = errors.Join(err, broke)
	}
	slog.Warn("cortado: background work failed", "error", err)
}

// try calls fn, and turns a panic or runtime.Goexit into an error.
func try(fn func() error) error {
	ctx := context.Background()
	_, err := future.Go(ctx, func(context.Context) (struct{}, error) { return struct{}{}, fn() }).Await(ctx)
	return err
}

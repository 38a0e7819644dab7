package memoize

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
)

// A Starter takes charge of a load that has just begun, and sees to it that the
// load is settled. It runs on the caller's goroutine, and must not block.
type Starter[K comparable, V any] func(*Load[K, V])

// Go returns a Starter that calls load on a new goroutine, with the load's
// context. A panic or runtime.Goexit fails the load and frees the key.
func Go[K comparable, V any](load func(context.Context, K) (V, error)) Starter[K, V] {
	return func(l *Load[K, V]) { go l.run(load) }
}

// A Load is the right to produce one key's result. It ends at the first of
// Settle, LoadTimeout, an interrupt and Close. Its methods are safe for
// concurrent use, and wait for no other load.
type Load[K comparable, V any] struct {
	promise future.Promise[V]

	// Fixed before anybody else sees the load.
	cache           *Cache[K, V]
	key             K
	values          context.Context // the first caller's
	began, deadline int64
	previous        *entry.Entry[K, V] // the value that was stored, or nil
	background      bool

	// Guarded by the table's lock, and fixed once ended is set.
	current    bool // it is in the table: it may be joined and may store
	ended      bool
	vetoed     bool
	joined     int32
	left       atomic.Int32 // waiters that gave up; not guarded
	vetoes     []veto[K, V]
	stored     *entry.Entry[K, V]
	prev, next *Load[K, V]

	waits atomic.Pointer[node] // made when loads nest
}

func (c *Cache[K, V]) newLoad(ctx context.Context, key K, now int64, background bool) *Load[K, V] {
	return &Load[K, V]{
		cache:      c,
		key:        key,
		values:     ctx,
		began:      now,
		deadline:   deadline(now, c.opts.LoadTimeout),
		background: background,
	}
}

// Key returns the key to load.
func (l *Load[K, V]) Key() K { return l.key }

// Context returns the context to load with. It has the first caller's values but
// not its cancellation, and it ends when the load does.
func (l *Load[K, V]) Context() context.Context { return (*loadContext[K, V])(l) }

// Previous returns the value, fresh or expired, that was stored when the load began.
func (l *Load[K, V]) Previous() (value V, ok bool) {
	if l.previous == nil {
		return value, false
	}
	return l.previous.Value(), true
}

func (l *Load[K, V]) run(load func(context.Context, K) (V, error)) {
	guard.Run(func() { l.settle(traced(l.Context(), l.cache.opts.TraceLoad, load, l.key)) }, l.crash)
}

// traced calls load inside trace, which may be nil.
func traced[A, R any](ctx context.Context, trace Tracer, load func(context.Context, A) (R, error), arg A) (result R, err error) {
	if trace == nil {
		return load(ctx, arg)
	}
	ctx, end := trace(ctx)
	err = errNoReturn
	defer func() { end(err) }()
	return load(ctx, arg)
}

var errNoReturn = errors.New("cortado: loader panicked or called runtime.Goexit")

// Settle ends the load with a value, or with err if that is not nil. It stores
// the result unless the load was revoked, and then wakes the waiters. It does
// nothing if the load has ended.
func (l *Load[K, V]) Settle(value V, err error) {
	guard.Run(func() { l.settle(value, err) }, l.crash)
}

// outcome is how a load ends.
type outcome[K comparable, V any] struct {
	value  V
	err    error
	now    int64
	entry  *entry.Entry[K, V] // what to store, or nil
	gone   bool               // err says that the key has no value
	judged int                // how many of the load's vetoes value has been put to
	vetoed bool
	final  bool // set by end: this outcome is the load's
}

func (l *Load[K, V]) settle(value V, err error) {
	c := l.cache
	o := outcome[K, V]{value: value, err: err, now: c.clock.Now()}
	var tags []string
	switch {
	case err == nil:
		tags = c.tagsOf(l.key, value)
		o.entry = c.valueEntry(l.key, value, tags, o.now)
	case o.now >= l.deadline: // the loader saw its deadline before the alarm did
		o.err = fmt.Errorf("%w: %w", c.timeoutError(), err)
	default:
		o.gone = errors.Is(err, ErrNotFound)
		o.entry = failureEntry[K, V](l.key, err, c.keepFailure(err), o.now)
	}
	// Vetoes are user code, so they are judged between holds of the lock.
	for vetoes := l.end(&o); len(vetoes) > 0; vetoes = l.end(&o) {
		for _, applies := range vetoes {
			o.vetoed = o.vetoed || applies(l.key, value, tags)
		}
		o.judged += len(vetoes)
	}
}

// abort ends the load with a failure that is never stored. It reports whether the
// load was still running.
func (l *Load[K, V]) abort(err error) bool {
	o := outcome[K, V]{err: err, now: l.cache.clock.Now()}
	guard.Run(func() { l.end(&o) }, l.cache.report) // the backend may be a user's
	return o.final
}

// crash is abort for a panic or runtime.Goexit, which somebody must hear of even
// if the load has ended.
func (l *Load[K, V]) crash(err error) {
	if !l.abort(err) {
		l.cache.report(&LoadError[K]{Key: l.key, Err: err})
	}
}

// interrupt frees the key. The future wakes the waiters afterwards.
func (l *Load[K, V]) interrupt(cause error) {
	c := l.cache
	now := c.clock.Now()
	c.write(func() {
		if !l.ended {
			c.retire(l)
			c.stats.loaded(now-l.began, cause)
		}
	})
}

// end stores o and wakes the waiters, unless there are vetoes still to judge,
// which it returns.
//
// The order matters. If waiters woke before the load left the table, one that
// retried a failure at once would join the same load and fail again.
func (l *Load[K, V]) end(o *outcome[K, V]) (unjudged []veto[K, V]) {
	c := l.cache
	unseen := false
	defer func() {
		if !o.final {
			return
		}
		defer l.promise.Settle(o.value, o.err)
		c.stats.loaded(o.now-l.began, o.err)
		if unseen {
			c.report(&LoadError[K]{Key: l.key, Err: o.err})
		}
	}()
	c.mu.Lock()
	defer c.unlock(nil)
	if l.ended {
		return nil
	}
	if o.err == nil && o.judged < len(l.vetoes) {
		return l.vetoes[o.judged:]
	}
	mayStore := l.current
	c.retire(l)
	o.final, l.vetoed = true, o.vetoed
	unseen = o.err != nil && !o.gone && (l.previous != nil || l.left.Load() >= l.joined)
	if mayStore && !o.vetoed {
		l.commit(o)
	}
	return nil
}

// commit writes o to the table. It needs mu held.
func (l *Load[K, V]) commit(o *outcome[K, V]) {
	c := l.cache
	switch {
	case o.err == nil:
		c.store(l.key, o.entry, Replaced, o.now)
	case o.gone:
		c.store(l.key, o.entry, Invalidated, o.now)
	case c.holds(l.previous) && o.now < c.dropAt(l.previous):
		amend(l.previous, func(x *entry.Extra) {
			x.Failures, x.FailedAt, x.LastErr = x.Failures+1, o.now, o.err
		})
		return
	case o.entry != nil:
		c.store(l.key, o.entry, Replaced, o.now)
	}
	l.stored = o.entry
}

func (l *Load[K, V]) await(ctx context.Context) (Answer[V], error) {
	f := l.promise.Future()
	value, err := f.Await(ctx)
	if err != nil {
		if !f.Settled() {
			l.left.Add(1)
		}
		return Answer[V]{}, err
	}
	return Answer[V]{Value: value, Source: Loaded}, nil
}

// A LoadError is how OnError hears of a failed load that no caller may have seen.
type LoadError[K comparable] struct {
	Key K // left out of the message, since keys can be secret
	Err error
}

// Error returns Err's message, with a prefix.
func (e *LoadError[K]) Error() string { return "cortado: load failed: " + e.Err.Error() }

// Unwrap returns Err.
func (e *LoadError[K]) Unwrap() error { return e.Err }

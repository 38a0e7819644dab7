package memoize

import (
	"context"
	"errors"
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
	current bool // it is in the table: it may be joined and may store
	ended   bool
	vetoed  bool
	holdsUp bool // another load has joined it
	vetoes  []veto[K, V]
	stored  *entry.Entry[K, V]
	flightLinks[K, V]

	waits atomic.Pointer[node] // made when loads nest

	// Whether anybody will see a failure. Those who took the future cannot be seen
	// to leave, so they count as gone unless the latest one's context is alive.
	joined int32 // guarded by the table's lock, and fixed once ended is set
	left   atomic.Int32
	holder atomic.Pointer[context.Context]
}

func (c *Cache[K, V]) newLoad(ctx context.Context, r *Ref[K, V], hash uint32, background bool) *Load[K, V] {
	return &Load[K, V]{
		cache:       c,
		key:         r.key,
		values:      ctx,
		began:       r.at,
		deadline:    deadline(r.at, c.opts.LoadTimeout),
		background:  background,
		flightLinks: flightLinks[K, V]{hash: hash},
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
	growStack(0)
	guard.Run(func() { l.settle(traced(l.Context(), l.cache.opts.TraceLoad, load, l.key)) }, l.crash)
}

// growStack makes a new goroutine outgrow the smallest stack now. Storing a result
// would do so anyway, but under the lock, and with a dozen more frames to move.
//
//go:noinline
func growStack(i int) byte {
	var frame [1280]byte
	return frame[i]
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

// future returns the future that all of the load's callers share.
func (l *Load[K, V]) future(ctx context.Context) *future.Future[V] {
	l.holder.Store(&ctx)
	l.left.Add(1)
	l.promise.OnInterrupt(l.interrupt)
	return l.promise.Future()
}

// deserted reports whether every caller of an ended load may have left.
func (l *Load[K, V]) deserted() bool {
	if l.left.Load() < l.joined {
		return false
	}
	holder := l.holder.Load()
	return holder == nil || (*holder).Err() != nil
}

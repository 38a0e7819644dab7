// Package future provides a result that arrives later.
//
// A [Future] settles once, with a value or an error. Any number of goroutines
// may wait for it, poll it or attach to it, and none of that costs a goroutine.
// Giving up on [Future.Await] affects nobody else; [Future.Interrupt] stops the
// work for everybody.
//
// Callbacks, and the functions given to combinators, run on the goroutine that
// settles the future, or at once if it has settled. Keep them short, and use
// [Go] for work that blocks.
package future

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/guard"
)

// PanicError is the failure of a function that panicked. Its fields are
// Value, what was passed to panic, and Stack, the stack at that moment.
type PanicError = guard.PanicError

// ErrGoexit is the failure of a function that called [runtime.Goexit].
var ErrGoexit = guard.ErrGoexit

// Future is the reading side of a result. Its methods are safe for concurrent use.
type Future[V any] struct {
	state
	value V // written once, before settled is set
}

// state is the part of a Future that does not depend on its value's type.
type state struct {
	// settled becomes 1, atomically. It is no atomic.Bool, since that can be given its first
	// value only by an atomic store, which stalls on newly allocated memory.
	settled uint32

	mu sync.Mutex // guards the fields below, until settled is set
	// err is the failure. An interrupt sets it early, and so decides the result.
	err  error
	ties *ties // made on first use, so a future that is born settled is small
}

// ties are what a pending future is attached to.
type ties struct {
	done      chan struct{} // made on first use
	callbacks *callback     // a ring, oldest first
	source    source        // where an interrupt goes next
}

func (s *state) tiesLocked() *ties {
	if s.ties == nil {
		s.ties = new(ties)
	}
	return s.ties
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// Resolved returns a future that has succeeded with value.
func Resolved[V any](value V) *Future[V] { return &Future[V]{state{settled: 1}, value} }

// Failed returns a future that has failed with err.
func Failed[V any](err error) *Future[V] { return &Future[V]{state: state{settled: 1, err: err}} }

// Go runs fn on a new goroutine and returns its result. An interrupt cancels the
// context that fn receives. A panic becomes a [*PanicError].
func Go[V any](ctx context.Context, fn func(context.Context) (V, error)) *Future[V] {
	ctx, cancel := context.WithCancelCause(ctx)
	p := new(Promise[V])
	p.OnInterrupt(cancel)
	go func() {
		defer cancel(nil)
		guard.Run(func() { p.Settle(fn(ctx)) }, func(err error) { p.Reject(err) })
	}()
	return p.Future()
}

// Await blocks until f settles or ctx ends, and returns the result or ctx.Err().
// A result that is ready wins. Giving up does not interrupt f.
func (f *Future[V]) Await(ctx context.Context) (V, error) {
	if !f.Settled() {
		select {
		case <-f.Done():
		case <-ctx.Done():
			if !f.Settled() {
				var zero V
				return zero, ctx.Err()
			}
		}
	}
	return f.value, f.err
}

// Done returns a channel that is closed when f settles. It does not block.
func (f *Future[V]) Done() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ties != nil && f.ties.done != nil {
		return f.ties.done
	}
	if f.Settled() {
		return closed
	}
	f.tiesLocked().done = make(chan struct{})
	return f.ties.done
}

// Settled reports whether f has its result. It does not block.
func (f *Future[V]) Settled() bool { return atomic.LoadUint32(&f.settled) != 0 }

// Poll returns the result if f has settled. It does not block.
func (f *Future[V]) Poll() (value V, settled bool, err error) {
	if !f.Settled() {
		return value, false, nil
	}
	return f.value, true, f.err
}

// settle records the result and wakes the waiters. It returns the callbacks,
// which the caller must run, and whether this result was the one recorded.
// A future that an interrupt has claimed is left for that interrupt to wake.
func (f *Future[V]) settle(value V, err error) (ready *callback, won bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.decidedLocked() {
		return nil, false
	}
	f.err = err
	if err == nil {
		f.value = value
	}
	return f.wakeLocked(), true
}

// decidedLocked reports whether s has settled or been claimed.
func (s *state) decidedLocked() bool { return s.settled != 0 || s.err != nil }

// wakeLocked publishes the result, and returns the callbacks.
func (s *state) wakeLocked() (ready *callback) {
	atomic.StoreUint32(&s.settled, 1)
	t := s.ties
	if t == nil {
		return nil
	}
	ready, t.callbacks, t.source = t.callbacks, nil, nil
	if t.done != nil {
		close(t.done)
	}
	return ready
}

// finish is settle for a caller that need not know who won.
func (f *Future[V]) finish(value V, err error) *callback {
	ready, _ := f.settle(value, err)
	return ready
}

func (f *Future[V]) fail(err error) *callback {
	var zero V
	return f.finish(zero, err)
}

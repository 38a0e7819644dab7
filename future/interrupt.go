package future

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// A source is what a pending future is waiting for.
type source interface {
	// stop lets go of the work, and returns the futures to interrupt next.
	stop(cause error) []target
}

// A target is a Future of any type.
type target interface {
	claim(cause error) (source, bool)
	detach(*callback) bool
	release() *callback
}

// An attachment is a callback on a parent future.
type attachment struct {
	parent target
	on     *callback
}

// attachments is the source of a future that a combinator derived from others.
type attachments []attachment

func (as attachments) stop(error) []target {
	parents := make([]target, len(as))
	for i, a := range as {
		a.parent.detach(a.on)
		parents[i] = a.parent
	}
	return parents
}

// Interrupt fails f with cause and stops the work behind it, through any chain
// of combinators, so everybody who shares that work fails too. [Future.Detach]
// is the barrier. A nil cause means [context.Canceled]. Interrupt reports false,
// and does nothing, if f had settled. It runs callbacks, but does not wait for
// the work to stop.
func (f *Future[V]) Interrupt(cause error) bool {
	if cause == nil {
		cause = context.Canceled
	}
	in := interruption{cause: cause, pending: []target{f}}
	in.spread()
	return len(in.claimed) > 0
}

// An interruption is one Interrupt on its way towards the work.
type interruption struct {
	cause   error
	pending []target // still to claim
	claimed []target // each comes before those that it led to
}

// spread tells every source before it wakes any waiter. A waiter that retries
// at once therefore cannot find the interrupted work still on offer.
func (in *interruption) spread() {
	defer func() {
		if len(in.pending) > 0 { // a stop function called runtime.Goexit
			in.spread()
			return
		}
		var ready *callback
		for _, t := range slices.Backward(in.claimed) {
			ready = splice(ready, t.release())
		}
		run(ready)
	}()
	for len(in.pending) > 0 {
		t := in.pending[0]
		in.pending = in.pending[1:]
		src, ok := t.claim(in.cause)
		if !ok {
			continue
		}
		in.claimed = append(in.claimed, t)
		if src != nil {
			in.pending = append(in.pending, src.stop(in.cause)...)
		}
	}
}

// claim makes cause the result that s will settle with, if none is decided.
func (s *state) claim(cause error) (source, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.decidedLocked() {
		return nil, false
	}
	s.err = cause
	return s.tiesLocked().source, true
}

// release settles a future that the caller has claimed.
func (s *state) release() (ready *callback) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.wakeLocked()
}

// setSource records where an interrupt goes. If it is too late for that, it
// returns the error that s has been given, if any.
func (s *state) setSource(src source) (late error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.decidedLocked() {
		s.tiesLocked().source = src
	}
	return s.err
}

// Detach returns a handle with f's result that can be given up alone. When ctx
// ends or the handle is interrupted, the handle fails with that cause and leaves
// nothing attached to f, and f carries on. Detach does not block.
func (f *Future[V]) Detach(ctx context.Context) *Future[V] {
	if f.Settled() {
		return f
	}
	handle := new(Future[V])
	c := &callback{fn: func() *callback { return handle.finish(f.value, f.err) }}
	handle.ties = &ties{source: stopFunc(func(error) { f.detach(c) })}
	run(f.attach(c))
	return handle.Bind(ctx)
}

// Bind arranges for f to be interrupted when ctx ends, and returns f. The cause
// matches both ctx.Err() and [context.Cause]. Bind does not block.
func (f *Future[V]) Bind(ctx context.Context) *Future[V] {
	if ctx.Done() == nil || f.Settled() {
		return f
	}
	stop := context.AfterFunc(ctx, func() {
		err := ctx.Err()
		if cause := context.Cause(ctx); !errors.Is(err, cause) {
			err = fmt.Errorf("%w: %w", err, cause)
		}
		f.Interrupt(err)
	})
	f.OnDone(func(V, error) { stop() })
	return f
}

package future

import (
	"context"
	"errors"
	"fmt"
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
	fail(error) *callback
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
	return interrupt(cause, f)
}

// interrupt tells every source before it wakes any waiter. A waiter that retries
// at once therefore cannot find the interrupted work still on offer.
func interrupt(cause error, pending ...target) bool {
	var claimed []target
	for i := 0; i < len(pending); i++ {
		src, ok := pending[i].claim(cause)
		if !ok {
			continue
		}
		claimed = append(claimed, pending[i])
		if src != nil {
			pending = append(pending, src.stop(cause)...)
		}
	}
	var ready *callback
	for _, t := range claimed {
		ready = splice(t.fail(cause), ready)
	}
	run(ready)
	return len(claimed) > 0
}

// claim makes cause the result that s will settle with, if none is decided.
func (s *state) claim(cause error) (source, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settled.Load() || s.err != nil {
		return nil, false
	}
	s.err = cause
	return s.source, true
}

// setSource records where an interrupt goes. If it is too late for that, it
// returns the error that s has been given, if any.
func (s *state) setSource(src source) (late error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.settled.Load() && s.err == nil {
		s.source = src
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
	handle := new(Promise[V])
	remove := f.OnDone(func(value V, err error) { handle.Settle(value, err) })
	handle.OnInterrupt(func(error) { remove() })
	return handle.Future().Bind(ctx)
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

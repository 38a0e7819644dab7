package future

import (
	"errors"
	"sync/atomic"
)

var (
	errNilFuture = errors.New("future: the function given to Then returned nil")
	errNoFutures = errors.New("future: Any needs at least one future")
)

// Map returns a future of fn applied to f's value. A failure of f skips fn and
// passes through. It does not block.
func Map[V, W any](f *Future[V], fn func(V) (W, error)) *Future[W] {
	out := new(Future[W])
	run(follow(out, f, func() *callback {
		if f.err != nil {
			return out.fail(f.err)
		}
		return out.finish(fn(f.value))
	}))
	return out
}

// Then returns a future that follows the one fn makes from f's value. A failure
// of f skips fn and passes through. It does not block.
func Then[V, W any](f *Future[V], fn func(V) *Future[W]) *Future[W] {
	out := new(Future[W])
	run(follow(out, f, func() *callback {
		if f.err != nil {
			return out.fail(f.err)
		}
		next := fn(f.value)
		if next == nil {
			return out.fail(errNilFuture)
		}
		return follow(out, next, func() *callback { return out.finish(next.value, next.err) })
	}))
	return out
}

// Recover returns a future with f's value, or with what fn makes of f's failure.
// It does not block.
func Recover[V any](f *Future[V], fn func(error) (V, error)) *Future[V] {
	out := new(Future[V])
	run(follow(out, f, func() *callback {
		if f.err != nil {
			return out.finish(fn(f.err))
		}
		return out.finish(f.value, nil)
	}))
	return out
}

// follow makes step the callback by which parent settles out.
func follow[V, W any](out *Future[W], parent *Future[V], step func() *callback) (ready *callback) {
	c := &callback{fn: step, failed: out.fail}
	if cause := out.setSource(attachments{{parent, c}}); cause != nil {
		// out was interrupted while Then's function was making parent.
		parent.Interrupt(cause)
		return nil
	}
	return parent.attach(c)
}

// All returns a future of every value, in order, or of the first failure. After
// a failure the other futures carry on. It does not block.
func All[V any](futures ...*Future[V]) *Future[[]V] {
	values := make([]V, len(futures))
	if len(futures) == 0 {
		return Resolved(values)
	}
	return gather(futures, func(i int, f *Future[V]) bool {
		values[i] = f.value
		return f.err != nil
	}, func(decisive *Future[V]) ([]V, error) {
		if decisive != nil {
			return nil, decisive.err
		}
		return values, nil
	})
}

// Any returns a future of the first value to arrive, or of every failure joined.
// After a success the other futures carry on. It does not block.
func Any[V any](futures ...*Future[V]) *Future[V] {
	if len(futures) == 0 {
		return Failed[V](errNoFutures)
	}
	errs := make([]error, len(futures))
	return gather(futures, func(i int, f *Future[V]) bool {
		errs[i] = f.err
		return f.err == nil
	}, func(decisive *Future[V]) (value V, err error) {
		if decisive != nil {
			return decisive.value, nil
		}
		return value, errors.Join(errs...)
	})
}

// gather shows each future to decides as it settles. It settles its own with
// result, given the first future that decides, or nil when all have not.
func gather[V, W any](futures []*Future[V], decides func(int, *Future[V]) bool, result func(*Future[V]) (W, error)) *Future[W] {
	out := new(Future[W])
	var undecided atomic.Int64
	undecided.Store(int64(len(futures)))
	parents := make(attachments, len(futures))
	for i, f := range futures {
		parents[i] = attachment{f, &callback{fn: func() *callback {
			if decides(i, f) {
				return out.finish(result(f))
			}
			if undecided.Add(-1) == 0 {
				return out.finish(result(nil))
			}
			return nil
		}}}
	}
	out.ties = &ties{source: parents}
	for i, f := range futures {
		run(f.attach(parents[i].on))
	}
	out.OnDone(func(W, error) { parents.stop(nil) }) // leave nothing on the losers
	return out
}

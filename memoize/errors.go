package memoize

import "errors"

var (
	// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
	// It removes any older value of the key.
	ErrNotFound = errors.New("cortado: not found")

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = errors.New("cortado: cache is closed")

	// ErrCycle fails a call that a load makes, with the context it was given,
	// for a key that is waiting on that same load.
	ErrCycle = errors.New("cortado: load depends on itself")

	// ErrOverloaded fails a load for which a [Limiter]'s queue has no room.
	ErrOverloaded = errors.New("cortado: too many loads are waiting")
)

// A LoadError is how OnError hears of a failed load that no caller may have seen.
type LoadError[K comparable] struct {
	Key K // left out of the message, since keys can be secret
	Err error
}

// Error returns Err's message, with a prefix.
func (e *LoadError[K]) Error() string { return "cortado: load failed: " + e.Err.Error() }

// Unwrap returns Err.
func (e *LoadError[K]) Unwrap() error { return e.Err }

// notAbsent returns err with any ErrNotFound hidden. Neither a panic nor a batch's
// one missing row, or missing endpoint, may mark keys as absent.
func notAbsent(err error) error {
	if errors.Is(err, ErrNotFound) {
		return notAbsence{err}
	}
	return err
}

type notAbsence struct{ err error }

func (e notAbsence) Error() string        { return e.err.Error() }
func (e notAbsence) Is(target error) bool { return target != ErrNotFound && errors.Is(e.err, target) }
func (e notAbsence) As(target any) bool   { return errors.As(e.err, target) }

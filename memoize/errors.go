package memoize

import (
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/internal/engine"
)

var (
	// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
	// It removes any older value of the key.
	ErrNotFound = engine.ErrNotFound

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = engine.ErrClosed

	// ErrCycle fails a call that a load makes, with the context it was given,
	// for a key that is waiting on that same load.
	ErrCycle = engine.ErrCycle

	// ErrOverloaded fails a load for which a [Limiter]'s queue has no room, or that
	// would wait there too long to finish within its timeout.
	ErrOverloaded = engine.ErrOverloaded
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

// KeyErrors is what a batch's loader returns, beside its values, to fail only these keys.
// It may be wrapped, but not joined with other errors. Each key then fails as if it had
// been loaded alone, and its callers get its own error. A nil error fails nothing.
type KeyErrors[K comparable] map[K]error

// Error says how many keys failed, and why one did. It names no key, since keys can be secret.
func (e KeyErrors[K]) Error() string { return describeKeyErrors(e.Unwrap()) }

// Unwrap returns the keys' errors, in no order.
func (e KeyErrors[K]) Unwrap() []error {
	var errs []error
	for _, err := range e {
		if err != nil {
			errs = append(errs, err)
		}
	}
	return errs
}

func describeKeyErrors(errs []error) string {
	if len(errs) == 0 {
		return "cortado: no key of the batch failed"
	}
	first := errs[0].Error()
	for _, err := range errs[1:] {
		first = min(first, err.Error()) // so that the message is always the same
	}
	return fmt.Sprintf("cortado: %d of the batch's keys failed, one with: %s", len(errs), first)
}

// innermostError returns what err wraps, as far as each error wraps just one.
func innermostError(err error) error {
	for {
		inner := errors.Unwrap(err)
		if inner == nil {
			return err
		}
		err = inner
	}
}

// NotAbsent returns err as a plain failure: errors.Is no longer finds [ErrNotFound]
// in it, and finds everything else. Use it in a loader for the error of another
// cache, when that cache's absent key does not mean that this key is absent.
func NotAbsent(err error) error { return engine.NotAbsent(err) }

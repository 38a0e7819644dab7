package memoize

import "github.com/cortado-cache/cortado/internal/load"

var (
	// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
	// It removes any older value of the key.
	ErrNotFound = load.ErrNotFound

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = load.ErrClosed

	// ErrCycle fails a call that a load makes, with the context it was given,
	// for a key that is waiting on that same load.
	ErrCycle = load.ErrCycle

	// ErrOverloaded fails a load for which a [Limiter]'s queue has no room, or that
	// would wait there too long to finish within its timeout.
	ErrOverloaded = load.ErrOverloaded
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

// NotAbsent returns err as a plain failure: errors.Is no longer finds [ErrNotFound]
// in it, and finds everything else. Use it in a loader for the error of another
// cache, when that cache's absent key does not mean that this key is absent.
func NotAbsent(err error) error { return load.NotAbsent(err) }

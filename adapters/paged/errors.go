package paged

import (
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/memoize"
)

var (
	// ErrBadRequest is wrapped by the error for a [Request] that breaks a rule.
	ErrBadRequest = errors.New("paged: bad request")

	// ErrSnapshotGone fails a request that names a snapshot which is not there.
	ErrSnapshotGone = errors.New("paged: the snapshot has gone; start again from page 1")

	// ErrTooLarge is wrapped by the error for a result, or a source's reply, that
	// is over a limit.
	ErrTooLarge = errors.New("paged: too large")

	// ErrPartial is what a fetch wraps when it returns some items and lacks others.
	// They become a snapshot whose pages are marked Partial, and the error goes to
	// OnError.
	ErrPartial = errors.New("paged: partial result")

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = memoize.ErrClosed
)

// A SourceError is the failure of one [Source].
type SourceError struct {
	Source string // its Name
	Err    error
}

// Error returns the name and the cause.
func (e *SourceError) Error() string { return fmt.Sprintf("paged: source %q: %v", e.Source, e.Err) }

// Unwrap returns Err.
func (e *SourceError) Unwrap() error { return e.Err }

// A limitError is ErrTooLarge with a message that is fit for an HTTP client.
type limitError string

func overLimit(format string, args ...any) error { return limitError(fmt.Sprintf(format, args...)) }

func (e limitError) Error() string { return ErrTooLarge.Error() + ": " + string(e) }

func (e limitError) Unwrap() error { return ErrTooLarge }

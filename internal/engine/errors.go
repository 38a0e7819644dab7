package engine

import (
	"context"
	"errors"
	"slices"
)

// Package memoize documents and exports these.
var (
	ErrNotFound   = errors.New("cortado: not found")
	ErrClosed     = errors.New("cortado: cache is closed")
	ErrCycle      = errors.New("cortado: load depends on itself")
	ErrOverloaded = errors.New("cortado: too many loads are waiting")
)

// isOriginsFault reports whether err says that the origin failed, so that another
// call would fail too. The others say how things stood with this one call.
func isOriginsFault(err error) bool {
	return !slices.ContainsFunc([]error{ErrNotFound, ErrCycle, ErrOverloaded, context.Canceled, context.DeadlineExceeded},
		func(target error) bool { return errors.Is(err, target) })
}

// NotAbsent returns err with any ErrNotFound hidden.
func NotAbsent(err error) error {
	if errors.Is(err, ErrNotFound) {
		return notAbsence{err}
	}
	return err
}

type notAbsence struct{ err error }

func (e notAbsence) Error() string        { return e.err.Error() }
func (e notAbsence) Is(target error) bool { return target != ErrNotFound && errors.Is(e.err, target) }
func (e notAbsence) As(target any) bool   { return errors.As(e.err, target) }

// Package check words the errors that constructors return for bad options.
package check

import "fmt"

// NotNegative returns an error that names field if its value is below zero.
func NotNegative[T ~int | ~int64](field string, value T) error {
	return That(value >= 0, "%s must not be negative, got %v", field, value)
}

// Fraction returns an error that names field unless its value is in [0, 1).
func Fraction(field string, value float64) error {
	return That(value >= 0 && value < 1, "%s must be at least 0 and below 1, got %v", field, value)
}

// That returns the formatted error unless ok.
func That(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

// First returns the first error that is not nil, prefixed with the package's name.
// An error from an earlier First loses its prefix, so that a constructor speaks
// for the primitives that it is built from.
func First(pkg string, errs ...error) error {
	for _, err := range errs {
		if inner, ok := err.(*prefixed); ok { //nolint:errorlint // one that is wrapped is somebody else's
			err = inner.err
		}
		if err != nil {
			return &prefixed{pkg, err}
		}
	}
	return nil
}

type prefixed struct {
	pkg string
	err error
}

func (p *prefixed) Error() string { return p.pkg + ": " + p.err.Error() }
func (p *prefixed) Unwrap() error { return p.err }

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
func First(pkg string, errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return fmt.Errorf("%s: %w", pkg, err)
		}
	}
	return nil
}

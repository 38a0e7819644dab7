// Package option lets one error message name an option in two ways: as a field
// for a program that calls package bench, and as a flag for cortado-bench.
package option

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Name is a field of an options struct. Its flag is the same word in lower case.
type Name string

type namingError struct {
	format string
	args   []any
}

// Errorf returns an error whose arguments of type Name can be respelled by AsFlags.
// Replacing words in the finished text would also rewrite the user's own data.
func Errorf(format string, args ...any) error { return &namingError{format, args} }

func (e *namingError) Error() string { return fmt.Sprintf(e.format, e.args...) }

// AsFlags returns err's message with each Name spelled as a flag.
func AsFlags(err error) string {
	e, ok := errors.AsType[*namingError](err)
	if !ok {
		return err.Error()
	}
	args := slices.Clone(e.args)
	for i, arg := range args {
		if name, ok := arg.(Name); ok {
			args[i] = "-" + strings.ToLower(string(name))
		}
	}
	return strings.Replace(err.Error(), e.Error(), fmt.Sprintf(e.format, args...), 1)
}

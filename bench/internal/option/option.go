// Package option lets one error message name an option in two ways: as a field
// for a program that calls package bench, and as a flag for cortado-bench.
package option

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Name is a field of an options struct. Its flag is the same words in lower
// case, with dashes between them.
type Name string

var wordBreak = regexp.MustCompile(`([a-z])([A-Z])`)

// Flag returns the name as cortado-bench spells it.
func (n Name) Flag() string {
	return "-" + strings.ToLower(wordBreak.ReplaceAllString(string(n), "$1-$2"))
}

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
	var e *namingError
	if !errors.As(err, &e) {
		return err.Error()
	}
	args := slices.Clone(e.args)
	for i, arg := range args {
		switch arg := arg.(type) {
		case Name:
			args[i] = arg.Flag()
		case error:
			args[i] = AsFlags(arg)
		}
	}
	return strings.Replace(err.Error(), e.Error(), fmt.Sprintf(e.format, args...), 1)
}

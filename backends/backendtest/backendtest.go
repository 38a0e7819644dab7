// Package backendtest checks that a backend keeps the contract of package backends.
//
// It accepts any policy: a backend may refuse or evict whatever it likes, if it
// says so through OnEvict and keeps something. For the same reason it cannot tell
// whether Get counts as a use, since a policy is free to ignore uses.
package backendtest

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/guard"
)

// Key is the suite's key type. It uses the zero Key, keys that differ in only
// one field, and equal keys whose strings are at different addresses.
type Key struct {
	ID   int
	Name string
}

// Run checks the backends that factory builds, in subtests of t, and blocks until
// they finish. Run it under -race. A generic factory needs no type arguments:
//
//	func TestContract(t *testing.T) { backendtest.Run(t, mybackend.New) }
//
// The operations are the same on every run. A backend that is a [backends.Pruner]
// is held to its capacity after Prune, and any other after every Set. Resize is
// checked if the backend is a [backends.Resizer].
func Run(t *testing.T, factory backends.Factory[Key, int]) {
	t.Helper()
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			if err := try(func() { c.run(factory) }); err != nil {
				t.Error(err)
			}
		})
	}
}

type (
	factory = backends.Factory[Key, int]
	entry   = backends.Entry[Key, int]
)

type check struct {
	name string
	run  func(factory)
}

var checks = []check{
	{"Empty", checkEmpty},
	{"ReplaceAndDelete", checkReplaceAndDelete},
	{"TooHeavy", checkTooHeavy},
	{"HeavierOverwrite", checkHeavierOverwrite},
	{"PeekIsNoUse", checkPeekIsNoUse},
	{"AllocatesAsEntriesArrive", checkAllocation},
	{"Resize", checkResize},
	{"RandomOperations", checkRandomOperations},
	{"ConcurrentReaders", checkConcurrentReaders},
	{"CloseStopsGoroutines", checkCloseStopsGoroutines},
}

// A breach is a broken rule. A check panics with one, so that any goroutine can
// stop at it, and so that the suite's own tests can see it fail.
type breach string

func fail(format string, args ...any) { panic(breach(fmt.Sprintf(format, args...))) }

// try returns the breach that fn found, or the backend's own panic.
func try(fn func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case breach:
			err = errors.New(string(r))
		default:
			err = guard.Cause(r)
		}
	}()
	fn()
	return nil
}

package memoize

import (
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/policy"
)

// newBackend returns what factory makes for table, with and without its types. Both are
// nil if it makes the default backend, since the table then runs that policy itself.
func newBackend[K comparable, V any](factory backends.Factory[K, V], table *engine.Table) (backends.Backend[K, V], *engine.Backend, error) {
	opts := backends.Options[K, V]{
		Capacity: table.FirstCapacity(),
		OnEvict:  func(e *backends.Entry[K, V]) { table.Evicted(entry.HeaderOf(e)) },
	}
	b, err := factory(opts)
	if err != nil || b == nil {
		return nil, nil, factoryError(err)
	}
	if policy.IsDefault(b, opts.Capacity, opts.OnEvict) {
		return nil, nil, nil
	}
	untyped := &engine.Backend{
		Typed:  b,
		Set:    func(e *entry.Header) { b.Set(entry.Of[K, V](e)) },
		Delete: func(key *entry.Header) { b.Delete(entry.KeyOf[K](key)) },
		Use:    func(key *entry.Header) { b.Get(entry.KeyOf[K](key)) },
	}
	// A backend of this module can say how much it values an entry, beside any call.
	if judge, ok := b.(interface {
		Worth(*backends.Entry[K, V]) float64
	}); ok {
		untyped.Worth = func(e *entry.Header) float64 { return judge.Worth(entry.Of[K, V](e)) }
	}
	return b, untyped, nil
}

// factoryError returns the error for a factory that failed with err, or returned nothing.
func factoryError(err error) error {
	if err == nil {
		err = errors.New("the factory returned nil")
	}
	return check.First("memoize", fmt.Errorf("option Backend: %w", err))
}

// Package resource caches the results of list and describe calls to a cloud
// provider, for each region and credential.
//
// A [Resource] says what to fetch and how long it stays fresh. A [Cache] holds the
// results of every resource, whatever their types, within one weight limit. An
// expired result is fetched again, and is kept to answer if that fails, so a
// program that has gone offline still shows what it last saw.
package resource

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"
)

// Scope is where, and as whom, a resource is fetched. The zero Scope is valid.
type Scope struct {
	Region     string
	Credential string // names a credential; it should not be the secret itself
}

// A Resource describes a value of type T that can be had in any scope. It holds
// no data, never changes, and may be used with any number of caches at once.
// If it was built from bad arguments, reading it gives an error that names them.
type Resource[T any] struct {
	source *source
	view   func(Scope, *Item) (T, error) // from the source's value to ours
}

// A source is the cached resource beneath any views.
type source struct {
	id    string
	ttl   time.Duration
	typ   reflect.Type
	fetch func(context.Context, *Cache, Scope) (any, error)
	err   error // what is wrong with the definition
}

// Cached returns a resource that keeps fetch's result for ttl, or for
// [Options].TTL if that is 0. Resources with the same id share their results.
//
// fetch runs on its own goroutine, with a context that has the first caller's
// values and ends at LoadTimeout or Close. A panic fails it with an error.
// Callers share its result, and must not change it.
func Cached[T any](id string, ttl time.Duration, fetch func(context.Context, Scope) (T, error)) Resource[T] {
	if fetch == nil {
		return Compound[T](id, ttl, nil)
	}
	return Compound(id, ttl, func(ctx context.Context, _ *Cache, scope Scope) (T, error) { return fetch(ctx, scope) })
}

// Compound is like [Cached], for a result that is built from other resources. Those that
// fetch reads with its context, from any goroutine, are its dependencies, and are read
// in its scope unless [In] says otherwise.
//
// The result expires at ttl, with its earliest dependency, or when one is refetched.
// It is dropped when one is cleared or turns out not to exist. [Force] reaches every
// dependency. A resource that depends on itself fails with [ErrCycle].
func Compound[T any](id string, ttl time.Duration, fetch func(context.Context, *Cache, Scope) (T, error)) Resource[T] {
	switch {
	case id == "":
		return invalid[T]("id must not be empty")
	case ttl < 0:
		return invalid[T]("ttl of %q must not be negative, got %v", id, ttl)
	case fetch == nil:
		return invalid[T]("fetch of %q must not be nil", id)
	}
	return Resource[T]{
		source: &source{
			id:    id,
			ttl:   ttl,
			typ:   reflect.TypeFor[T](),
			fetch: func(ctx context.Context, c *Cache, scope Scope) (any, error) { return fetch(ctx, c, scope) },
		},
		view: func(_ Scope, it *Item) (T, error) {
			value, _ := it.value.(T) // the type has been checked; this fails only for a nil interface
			return value, nil
		},
	}
}

func invalid[T any](format string, args ...any) Resource[T] {
	return Resource[T]{source: &source{err: fmt.Errorf("resource: "+format, args...)}}
}

var errZeroResource = errors.New("resource: the zero Resource has nothing to fetch")

// validate returns what is wrong with s, which may be nil.
func (s *source) validate() error {
	if s == nil {
		return errZeroResource
	}
	return s.err
}

// accepts returns an error unless it holds a value of s's type.
func (s *source) accepts(it *Item) error {
	if it.typ != s.typ {
		return fmt.Errorf("%w: %q holds %v, not %v", ErrWrongType, s.id, it.typ, s.typ)
	}
	return nil
}

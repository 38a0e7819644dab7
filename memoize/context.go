package memoize

import (
	"context"
	"errors"
	"time"
)

// loadContext is a Load seen as a context. It ends when the load's future
// settles. context.WithTimeout would do the same job with a timer and several
// allocations for each load, on the real clock only.
type loadContext[K comparable, V any] Load[K, V]

func (c *loadContext[K, V]) Deadline() (time.Time, bool) { return c.cache.clock.Deadline(c.deadline) }

func (c *loadContext[K, V]) Done() <-chan struct{} { return c.promise.Future().Done() }

func (c *loadContext[K, V]) Err() error {
	_, settled, err := c.promise.Future().Poll()
	if !settled {
		return nil
	}
	<-c.Done() // a context has no error until Done is closed
	if errors.Is(err, context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return context.Canceled
}

func (c *loadContext[K, V]) Value(key any) any {
	if key == (nodeKey{}) {
		return (*Load[K, V])(c).node()
	}
	// Package context finds a context's cause through Value. The caller's is not ours.
	return context.WithoutCancel(c.values).Value(key)
}

// AfterFunc spares package context a goroutine for each context derived from this one.
func (c *loadContext[K, V]) AfterFunc(fn func()) (stop func() bool) {
	return c.promise.Future().OnDone(func(V, error) { go fn() })
}

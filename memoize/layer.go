package memoize

import (
	"context"
	"time"
)

// A Resolver decides what a lookup gets, given what it saw stored: a fresh
// result, an expired value or nothing. The innermost one returns a fresh result
// as it is, and otherwise joins or starts a load. A nil start means that the
// lookup may start none. A Resolver must not block.
type Resolver[K comparable, V any] func(ctx context.Context, seen Ref[K, V], start Starter[K, V]) Ref[K, V]

// A Layer changes a cache's rules. Every field is optional.
//
// Layers are data and not wrappers around an interface so that the cache can tell
// which hits concern them. The others skip the layers, however many there are.
type Layer[K comparable, V any] struct {
	// Resolve wraps the resolver of the layers beneath. It sees every lookup
	// that does not find a fresh value, and may see those that do.
	Resolve func(next Resolver[K, V]) Resolver[K, V]

	// SeesHits makes Resolve see every hit on a value for which [Ref.Due] of After is
	// true; with an After of 0, that is every hit. If AfterRatio is above 0, [Ref.DueRatio]
	// of that decides in its place.
	SeesHits bool
	After    time.Duration

	// KeepFailure says how long to remember a loader's error; 0 drops it before
	// any waiter wakes. It overrides the layers beneath. With no such layer, a
	// failure is kept for the TTL. Panics, timeouts and interrupts are never
	// kept, and no failure but [ErrNotFound] displaces a value.
	KeepFailure func(error) time.Duration

	AfterRatio float64 // see SeesHits
}

// Wrap returns a view of c with layer on top. Both share one table, so a write
// through either is seen by both, and closing either closes both.
func (c *Cache[K, V]) Wrap(layer Layer[K, V]) *Cache[K, V] {
	wrapped := *c
	if layer.Resolve != nil {
		next := c.resolve
		if next == nil {
			next = innermost[K, V]
		}
		wrapped.resolve = layer.Resolve(next)
	}
	if layer.SeesHits {
		wrapped.view = wrapped.view.SeeingHits(layer.After, layer.AfterRatio)
	}
	if layer.KeepFailure != nil {
		wrapped.view = wrapped.view.KeepingFailures(layer.KeepFailure)
	}
	return &wrapped
}

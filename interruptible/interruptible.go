// Package interruptible decides what one caller's leaving does to shared work.
//
// A caller leaves when its context ends or when it interrupts the future that it
// was given. Each function here wraps a memoized function with one policy:
//
//	Detach      the caller fails alone, and the load goes on
//	LastWaiter  the caller fails alone, and the load stops if nobody else waits
//	Owned       the load stops, and every caller fails
//
// The wrapped functions do not block, and are safe for concurrent use.
package interruptible

import (
	"context"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/caller"
	"github.com/cortado-cache/cortado/memoize"
)

// Detach gives each caller its own handle on the shared result. A caller that
// leaves fails with its own cause, and leaves nothing attached to the load.
func Detach[K, V any](fn memoize.Func[K, V]) memoize.Func[K, V] {
	return func(ctx context.Context, key K) *future.Future[V] {
		// A layer may wait on this caller's behalf until the context ends.
		// A load does not depend on it.
		waiting := caller.New[V](ctx)
		handle := fn(waiting, key).Detach(ctx)
		if handle.Settled() {
			waiting.Leave()
		} else {
			handle.OnDone(func(V, error) { waiting.Leave() })
		}
		return handle
	}
}

// Owned makes every caller an owner of the load: when one leaves, the load is
// cancelled, its key is freed, and all its waiters fail with that caller's cause.
func Owned[K, V any](fn memoize.Func[K, V]) memoize.Func[K, V] {
	return func(ctx context.Context, key K) *future.Future[V] { return fn(ctx, key).Bind(ctx) }
}

package memoize

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/internal/load"
)

// A Starter takes charge of a load that has just begun, and sees to it that the
// load is settled. It usually runs on the caller's goroutine, and must not block.
type Starter[K comparable, V any] func(*Load[K, V])

// Go returns a Starter that calls load on a new goroutine, with the load's context,
// once it has a turn from the cache's Limiter. A panic or runtime.Goexit fails the
// load and frees the key. With Inline, it may call load on the caller's goroutine.
func Go[K comparable, V any](load func(context.Context, K) (V, error)) Starter[K, V] {
	return func(l *Load[K, V]) { l.inner().Run(load) }
}

// Given is the Starter for [Cache.AwaitWith]. It runs the loader that came with the
// call, as [Go] would.
func Given[K comparable, V any](l *Load[K, V]) {
	if load := l.inner().Given(); load != nil {
		l.inner().Run(load)
		return
	}
	var none V
	l.Settle(none, errors.New("cortado: the call came with no loader"))
}

// A Load is the right to produce one key's result. It ends at the first of
// Settle, LoadTimeout, an interrupt and Close. Its methods are safe for
// concurrent use, and wait for no other load.
type Load[K comparable, V any] load.Load[K, V]

func (l *Load[K, V]) inner() *load.Load[K, V] { return (*load.Load[K, V])(l) }

// Key returns the key to load.
func (l *Load[K, V]) Key() K { return l.inner().Key() }

// Context returns the context to load with. It has the first caller's values but
// not its cancellation, and it ends when the load does.
func (l *Load[K, V]) Context() context.Context { return l.inner().Context() }

// Previous returns the value, fresh or expired, that was stored when the load began.
// If OnRemove hears of that value meanwhile, the load cannot store it again.
func (l *Load[K, V]) Previous() (value V, ok bool) { return l.inner().Previous() }

// Settle ends the load with a value, or with err if that is not nil. It stores
// the result unless the load was revoked, and then wakes the waiters. It does
// nothing if the load has ended. KeepSlow counts the time since the load began.
func (l *Load[K, V]) Settle(value V, err error) {
	in := l.inner()
	load.End(load.Outcome[K, V]{Load: in, Value: value, Err: err, Began: in.Began(), Timed: in.Table().Rules().KeepSlow})
}

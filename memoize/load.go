package memoize

import (
	"context"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// A Starter takes charge of a load that has just begun, and sees to it that the
// load is settled. It usually runs on the caller's goroutine, and must not block.
type Starter[K comparable, V any] func(*Load[K, V])

// Go returns a Starter that calls load on a new goroutine, with the load's context,
// once it has a turn from the cache's Limiter. A panic or runtime.Goexit fails the
// load and frees the key. With Inline, it may call load on the caller's goroutine.
func Go[K comparable, V any](load func(context.Context, K) (V, error)) Starter[K, V] {
	untyped := untypedLoader(load)
	return func(l *Load[K, V]) { (*engine.Load)(l).Run(untyped) }
}

// Given is the Starter for [Cache.AwaitWith]. It runs the loader that came with the
// call, as [Go] would.
func Given[K comparable, V any](l *Load[K, V]) {
	inner := (*engine.Load)(l)
	load, _ := inner.Given().(func(context.Context, K) (V, error))
	inner.Run(untypedLoader(load))
}

func untypedLoader[K comparable, V any](load func(context.Context, K) (V, error)) engine.Loader {
	if load == nil {
		return nil
	}
	return func(ctx context.Context, l *engine.Load) (*entry.Header, error) {
		key := entry.KeyOf[K](l.Key())
		value, err := load(ctx, key)
		return newResult(l, key, value), err
	}
}

// newResult returns the entry for a value that l has loaded.
func newResult[K comparable, V any](l *engine.Load, key K, value V) *entry.Header {
	hash, withExtra := l.EntryShape()
	return entry.New(key, value, hash, withExtra)
}

// A Load is the right to produce one key's result. It ends at the first of
// Settle, LoadTimeout, an interrupt and Close. Its methods are safe for
// concurrent use, and wait for no other load.
type Load[K comparable, V any] engine.Load

// Key returns the key to load.
func (l *Load[K, V]) Key() K { return entry.KeyOf[K]((*engine.Load)(l).Key()) }

// Context returns the context to load with. It has the first caller's values but
// not its cancellation, and it ends when the load does. The result goes to every caller
// of the key, so it must not depend on those values.
func (l *Load[K, V]) Context() context.Context { return (*engine.Load)(l).Context() }

// Previous returns the value, fresh or expired, that was stored when the load began.
// If OnRemove hears of that value meanwhile, the load cannot store it again.
func (l *Load[K, V]) Previous() (value V, ok bool) {
	e := (*engine.Load)(l).Previous()
	return entry.ValueOf[K, V](e), e != nil
}

// Settle ends the load with a value, or with err if that is not nil. It stores
// the result unless the load was revoked, and then wakes the waiters. It does
// nothing if the load has ended. KeepSlow counts the time since the load began.
func (l *Load[K, V]) Settle(value V, err error) {
	inner := (*engine.Load)(l)
	inner.Settle(newResult(inner, l.Key(), value), err)
}

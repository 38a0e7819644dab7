package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// This file is for a cache that stands in front of another, as package tiered does.
// Its Starter asks the other cache first, runs a loader only for what that lacks,
// and stores each result on the other cache's terms.

// Via returns a Bulk that gives the loads of a GetAll to start, at most limit at a
// time. start must not block, and must see that each load is settled. It can settle
// each key separately and at any time, and pass those that need a loader to [Bulk.Start].
func (b Bulk[K, V]) Via(limit int, start func([]*Load[K, V])) Bulk[K, V] {
	b.plan = b.plan.via(limit, func(loads []*engine.Load) {
		typed := make([]*Load[K, V], len(loads))
		for i, l := range loads {
			typed[i] = (*Load[K, V])(l)
		}
		start(typed)
	})
	return b
}

// Start starts loads as a GetAll would. It takes over the slice, and does not block.
func (b Bulk[K, V]) Start(loads []*Load[K, V]) {
	untyped := make([]*engine.Load, len(loads))
	for i, l := range loads {
		untyped[i] = (*engine.Load)(l)
	}
	b.plan.startAll(untyped)
}

// Intercept makes [Go], [Given] and a [Batcher] call fn with the loader's result, in place
// of settling l. fn must not block, and must see that l is settled. It is not called if
// the load is refused or its loader panics. Call Intercept before l is passed on.
func (l *Load[K, V]) Intercept(fn func(V, error)) {
	(*engine.Load)(l).Intercept(func(value *entry.Header, err error) { fn(entry.ValueOf[K, V](value), err) })
}

// A Result ends a load, and says how to store it in place of the cache's options.
type Result[K comparable, V any] struct {
	Load  *Load[K, V]
	Value V
	Err   error

	// TTL is how long the result is stored. With 0 a value is not, and a failure is
	// kept as the layers and ErrorTTL say. With less, nothing is.
	TTL time.Duration

	Age    time.Duration // how old the value counts as already, for a refresh
	Tags   []string      // for InvalidateTag, which needs Options.Tags set; a failure can have them too
	Copied bool          // no loader ran, so Stats do not count a load

	// Fallback makes Value the key's old value beside Err, if it has none: one that
	// expired ExpiredAgo, is held for KeepExpired, and has just failed to reload.
	Fallback   bool
	ExpiredAgo time.Duration
}

// Settle ends many loads, each with its own result, as [Load.Settle] ends one. It ends
// them all before it calls OnRemove or OnError, so those may ask for any of the keys.
func Settle[K comparable, V any](results ...Result[K, V]) {
	outcomes := make([]engine.Outcome, len(results))
	for i := range results {
		r := &results[i]
		l := (*engine.Load)(r.Load)
		outcomes[i] = engine.Outcome{Load: l, Value: newResult(l, r.Load.Key(), r.Value), Err: r.Err, Terms: &engine.Terms{
			TTL: r.TTL, Age: r.Age, ExpiredAgo: r.ExpiredAgo, Tags: r.Tags, Copied: r.Copied, Fallback: r.Fallback,
		}}
	}
	engine.Settle(outcomes)
}

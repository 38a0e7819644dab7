package memoize

import (
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/load"
)

// This file is for a cache that stands in front of another, as package tiered does.
// Its Starter asks the other cache first, runs a loader only for what that lacks,
// and stores each result on the other cache's terms.

// Via returns a Bulk that gives the loads of a GetAll to start, at most limit at a
// time. start must not block, and must see that each load is settled. It can settle
// each key separately and at any time, and pass those that need a loader to [Bulk.Start].
func (b Bulk[K, V]) Via(limit int, start func([]*Load[K, V])) Bulk[K, V] {
	b.keysPerRound = max(1, limit)
	b.startAll = func(loads []*Load[K, V]) {
		for some := range slices.Chunk(loads, max(1, limit)) {
			start(some)
		}
	}
	return b
}

// Start starts loads as a GetAll would. It takes over the slice, and does not block.
func (b Bulk[K, V]) Start(loads []*Load[K, V]) { b.startAll(loads) }

// Intercept makes [Go], [Given] and a [Batcher] call fn with the loader's result, in place
// of settling l. fn must not block, and must see that l is settled. It is not called if
// the load is refused or its loader panics. Call Intercept before l is passed on.
func (l *Load[K, V]) Intercept(fn func(V, error)) { l.inner().Intercept(fn) }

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
	outcomes := make([]load.Outcome[K, V], len(results))
	for i, r := range results {
		outcomes[i] = load.Outcome[K, V]{Load: r.Load.inner(), Value: r.Value, Err: r.Err, Terms: &load.Terms{
			TTL: r.TTL, Age: r.Age, ExpiredAgo: r.ExpiredAgo, Copied: r.Copied, Fallback: r.Fallback,
			Tags: slices.Compact(slices.Sorted(slices.Values(r.Tags))),
		}}
	}
	load.End(outcomes...)
}

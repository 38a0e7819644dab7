package memoize

import (
	"context"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// A Bulk starts the loads of a [Cache.GetAll]. [Parallel] and [Batcher.Bulk] make one.
type Bulk[K comparable, V any] struct {
	plan  bulkPlan
	group func(K) string // only keys of one group share a call; may be nil
}

// Parallel returns a Bulk that hands each load to start. lim is the Limiter that the
// loader obeys, or nil for the cache's. One call takes no more than a share of its queue.
// With a nil start, GetAll begins no load.
func Parallel[K comparable, V any](start Starter[K, V], lim *Limiter) Bulk[K, V] {
	if start == nil {
		return Bulk[K, V]{plan: bulkPlan{keysPerCall: 1}}
	}
	return Bulk[K, V]{plan: parallel(func(l *engine.Load) { start((*Load[K, V])(l)) }, lim)}
}

// keysPerReading is how many keys GetAll looks up for each reading of the clock.
//
// Touching their buckets and entries first, to overlap the waits for memory, was rejected.
// It made a GetAll of cached keys a tenth slower.
const keysPerReading = 128

// GetAll returns the values of many keys. The loads that it begins go to bulk together,
// and so, separately, do any refreshes. It blocks until every key has a result or ctx
// ends. Keys that are [ErrNotFound] are left out. With any other failure it returns the
// first, beside the values that it did get.
//
// If it needs more loads than the Limiter lets one call have, it works in rounds. It
// begins no more once a whole LoadTimeout has passed with no key loaded.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K, bulk Bulk[K, V]) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	if len(keys) == 0 && c.table.Closed() {
		return values, ErrClosed
	}
	rest := misses[K, V]{cache: c, bulk: bulk, values: values}
	defer func() { rest.call.launch() }() // for the loads that have begun, if a layer panics
	var now int64
	for i, key := range keys {
		if i%keysPerReading == 0 {
			now = c.table.Clock().Now()
		}
		if _, asked := values[key]; asked {
			continue
		}
		e, hash := c.get(key)
		if c.view.HitAt(e, now) {
			values[key] = entry.Of[K, V](e).Value()
			continue
		}
		if rest.call == nil {
			rest.begin(len(keys)-i, now)
		}
		now = rest.lookUp(ctx, key, hash, e, now)
	}
	return values, rest.finish(ctx)
}

// misses are the keys of one GetAll that are no plain hits. It is the part of a bulkCall
// that needs the types.
type misses[K comparable, V any] struct {
	cache  *Cache[K, V]
	bulk   Bulk[K, V]
	values map[K]V // a key that is being looked up has the zero V, so that it is asked for once

	call   *bulkCall     // nil until there is such a key
	start  Starter[K, V] // nil if no load may begin
	round  []Ref[K, V]
	failed []K // of the rounds that have ended
}

// begin makes m ready for up to so many keys.
func (m *misses[K, V]) begin(keys int, now int64) {
	call := newBulkCall(m.cache.table, m.bulk.plan, now)
	m.call = call
	m.round = make([]Ref[K, V], 0, min(keys, keysPerReading))
	if call.startAll != nil {
		m.start = func(l *Load[K, V]) { call.start((*engine.Load)(l)) }
	}
}

// lookUp adds key, which had the entry e at the time now, to the round. If that is full,
// it first waits for it and begins another. It returns the time of the lookup.
func (m *misses[K, V]) lookUp(ctx context.Context, key K, hash uint32, e *entry.Header, now int64) int64 {
	c := m.cache
	var group string
	if m.bulk.group != nil {
		group = groupOf(func() string { return m.bulk.group(key) })
	}
	if m.call.roundIsFull(group) {
		m.endRound(ctx)
		m.call.beginRound()
		now = c.table.Clock().Now()
		e, _ = c.get(key)
	}
	m.round = append(m.round, Ref[K, V]{key: key, bulk: m.call})
	ref := &m.round[len(m.round)-1]
	ref.seen.BeginAt(c.view, hash, e, now)
	c.resolveRef(ctx, ref, m.start)
	m.call.looked(&ref.seen, group)
	if key == ref.key { // NaN could not be deleted again
		var none V
		m.values[key] = none
	}
	return now
}

// endRound starts the round's loads and waits for its results.
//
// It waits for the last key first. Loads tend to end in order, so it then sleeps just once.
func (m *misses[K, V]) endRound(ctx context.Context) {
	m.call.launch()
	var outcome roundOutcome
	for i := len(m.round) - 1; i >= 0; i-- {
		ref := &m.round[i]
		answer, err := await(ctx, ref)
		if err == nil {
			m.values[ref.key] = answer.Value
		} else {
			m.failed = append(m.failed, ref.key)
		}
		outcome.add(&ref.seen, answer.Source, answer.Err, err)
	}
	m.call.endRound(outcome)
	m.round = m.round[:0]
}

// finish ends the last round, leaves out the keys that have no value, and returns the first error.
func (m *misses[K, V]) finish(ctx context.Context) error {
	if m.call == nil {
		return nil
	}
	m.endRound(ctx)
	for _, key := range m.failed {
		delete(m.values, key)
	}
	return m.call.firstErr
}

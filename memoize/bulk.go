package memoize

import (
	"context"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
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
	var (
		call   *bulkCall // made for the first key that is no plain hit
		start  Starter[K, V]
		round  []Ref[K, V]
		failed []K
		now    int64
		none   V
	)
	for i, key := range keys {
		if i%keysPerReading == 0 {
			now = c.table.Clock().Now()
			c.prefetch(keys[i:min(i+keysPerReading, len(keys))])
		}
		if _, asked := values[key]; asked {
			continue
		}
		e, hash := c.get(key)
		if c.view.HitAt(e, now) {
			values[key] = entry.Of[K, V](e).Value()
			continue
		}

		if call == nil {
			call = newBulkCall(c.table, bulk.plan, now)
			defer call.launch() // for the loads that have begun, if a layer panics
			start = holdBack[K, V](call)
			round = make([]Ref[K, V], 0, min(len(keys)-i, keysPerReading))
		}
		var group string
		if bulk.group != nil {
			group = groupOf(func() string { return bulk.group(key) })
		}
		if call.roundIsFull(group) {
			failed = finishRound(ctx, call, round, values, failed)
			round = round[:0]
			call.beginRound()
			now = c.table.Clock().Now()
			e, _ = c.get(key)
		}
		round = append(round, Ref[K, V]{key: key, bulk: call})
		ref := &round[len(round)-1]
		ref.seen.BeginAt(c.view, hash, e, now)
		c.resolveRef(ctx, ref, start)
		call.looked(&ref.seen, group)
		if key == ref.key { // NaN could not be deleted again
			values[key] = none // so that the key is asked for once
		}
	}
	if call == nil {
		return values, nil
	}
	for _, key := range finishRound(ctx, call, round, values, failed) {
		delete(values, key)
	}
	return values, call.firstErr
}

func (c *Cache[K, V]) prefetch(keys []K) {
	if c.backend != nil {
		return
	}
	var hashes [keysPerReading]uint32
	for i, key := range keys {
		hashes[i] = index.Hash(c.hasher, key)
	}
	c.table.Prefetch(hashes[:len(keys)])
}

// holdBack returns the Starter for the lookups of call, which is nil if it may begin no load.
func holdBack[K comparable, V any](call *bulkCall) Starter[K, V] {
	if call.startAll == nil {
		return nil
	}
	return func(l *Load[K, V]) { call.start((*engine.Load)(l)) }
}

// finishRound starts a round's loads and waits for its results. It puts the values in
// values, and appends to failed the keys that have none.
//
// It waits for the last key first. Loads tend to end in order, so it then sleeps just once.
func finishRound[K comparable, V any](ctx context.Context, call *bulkCall, round []Ref[K, V], values map[K]V, failed []K) []K {
	call.launch()
	var outcome roundOutcome
	for i := len(round) - 1; i >= 0; i-- {
		ref := &round[i]
		answer, err := await(ctx, ref)
		if err == nil {
			values[ref.key] = answer.Value
		} else {
			failed = append(failed, ref.key)
		}
		outcome.add(&ref.seen, answer.Source, answer.Err, err)
	}
	call.endRound(outcome)
	return failed
}

package tiered

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/memoize"
)

// maxBatch is the most keys that one GetAll asks of the store or LoadAll at once.
const maxBatch = 1000

// Get returns key's value. A local hit takes no lock. Otherwise it blocks until the
// store or the fleet's one load has the value, or ctx ends; the load goes on without it.
//
// The store's failures do not fail it. If ctx has a deadline, a store that does
// not answer within about a third of the time left, or 25 ms if that is more, is skipped.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	it, ok := c.local.GetIfPresent(key)
	if it.plain {
		return it.value, nil
	}
	return c.getSlow(ctx, key, it, ok)
}

// getSlow keeps the large stack frame of a miss out of Get.
func (c *Cache[K, V]) getSlow(ctx context.Context, key K, it item[V], hit bool) (V, error) {
	var answer memoize.Answer[V]
	var err error
	if hit {
		answer, err = c.answer(memoize.Answer[item[V]]{Value: it, Source: memoize.Hit}, nil)
	} else {
		answer, err = c.Lookup(ctx, key)
	}
	return answer.Value, err
}

// Lookup is Get, and also tells where the answer came from: cortado.Hit for a local
// copy, cortado.Loaded for the store or the loader, or cortado.Stale, with the error
// behind it. Its Age counts from the load or Set, in whichever process that was.
func (c *Cache[K, V]) Lookup(ctx context.Context, key K) (memoize.Answer[V], error) {
	ref := c.local.GetOrStart(ctx, key, c.start)
	if !ref.Fresh() {
		c.meter.Lookups(0, 1)
		defer c.hasten(ctx, []K{key})()
	}
	return c.answer(ref.Await(ctx))
}

// answer turns the local cache's result into the caller's.
func (c *Cache[K, V]) answer(local memoize.Answer[item[V]], err error) (memoize.Answer[V], error) {
	it := local.Value
	if err == nil && !it.borrowed {
		err = it.err
	}
	if err != nil {
		return memoize.Answer[V]{}, err
	}
	answer := memoize.Answer[V]{Value: it.value, Source: local.Source, Age: c.fleet.Now().Since(it.written), Err: local.Err}
	if it.borrowed {
		answer.Source, answer.Err = memoize.Stale, it.err
	}
	if answer.Source == memoize.Stale {
		c.meter.Stale()
	}
	return answer, nil
}

// GetAll is Get for many keys, and blocks until all have a result or ctx ends. For
// every 1,000 local misses it takes one round trip to each server, and makes one
// call of LoadAll, or parallel calls of the loader, for those that the fleet lacks.
// Absent keys are left out. With any other failure it returns the first, beside the
// values that it did get.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	if c.closed.Load() {
		return values, ErrClosed
	}
	var firstErr error
	for asked := make(map[K]bool, len(keys)); len(keys) > 0; {
		var round []K
		var refs []memoize.Ref[K, item[V]]
		round, refs, keys = c.startRound(ctx, keys, asked, values)
		stop := c.hasten(ctx, round)
		for i, ref := range refs {
			if answer, err := c.answer(ref.Await(ctx)); err == nil {
				values[round[i]] = answer.Value
			} else if firstErr == nil && !errors.Is(err, ErrNotFound) {
				firstErr = err
			}
		}
		stop()
	}
	return values, firstErr
}

// startRound looks up keys until it has begun a batch of loads. It puts plain hits
// in values, and returns the other keys with their lookups, and the keys left over.
//
// memoize.Cache.GetAll gives a batch one result, but here each key has its own:
// some come from the store at once, and some wait for another process.
func (c *Cache[K, V]) startRound(ctx context.Context, keys []K, asked map[K]bool, values map[K]V) (round []K, refs []memoize.Ref[K, item[V]], rest []K) {
	var batch []*memoize.Load[K, item[V]]
	sent := false
	defer func() {
		sent = true
		c.begin(true, batch...)
	}()
	gather := func(l *memoize.Load[K, item[V]]) {
		if sent { // the caller joined a load that was then invalidated, and is asking again
			c.start(l)
		} else {
			batch = append(batch, l)
		}
	}
	for ; len(keys) > 0 && len(batch) < maxBatch; keys = keys[1:] {
		key := keys[0]
		if asked[key] {
			continue
		}
		asked[key] = true
		ref := c.local.GetOrStart(ctx, key, gather)
		if !ref.Fresh() {
			c.meter.Lookups(0, 1)
		} else if it := ref.Value(); it.plain {
			values[key] = it.value
			continue
		}
		round, refs = append(round, key), append(refs, ref)
	}
	return round, refs, keys
}

// hasten keeps a slow store from using up the time that ctx has for keys, until stop is called.
func (c *Cache[K, V]) hasten(ctx context.Context, keys []K) (stop func()) {
	return c.fleet.Hasten(ctx, func(yield func(string) bool) {
		for _, key := range keys {
			if name, err := c.storeKey(key); err == nil && !yield(name) {
				return
			}
		}
	})
}

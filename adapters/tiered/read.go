package tiered

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// Get returns key's value. A local hit takes no lock. Otherwise it blocks until the
// store or the fleet's one load has the value, or ctx ends; the load goes on without it.
//
// The store's failures do not fail it. If ctx has a deadline, a store that does
// not answer within about a third of the time left, or 25 ms if that is more, is skipped.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	it, err := c.local.Await(ctx, key, c.start)
	if err != nil && c.start == nil {
		answer, err := c.answer(ctx, key, memoize.Answer[item[V]]{}, err)
		return answer.Value, err
	}
	return it.value, err
}

// GetOrLoad is like Get, but calls load in place of the loader given to New. That is
// used for a miss and for a refresh, with all the same options. If the key is being
// loaded already, in any process, the caller shares that load. A nil load means the
// cache's own loader.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	if load == nil {
		return c.Get(ctx, key)
	}
	// A plain hit must not pay for making a Starter.
	if ref, _ := c.local.Stored(key); ref.Fresh() && !ref.Due(dueAge) {
		ref.Count()
		return ref.Value().value, ref.Err()
	}
	it, err := c.local.Await(ctx, key, c.starter(routeTo(c.calling(load))))
	return it.value, err
}

// Lookup is like Get, and also tells where the answer came from: cortado.Hit for a local
// copy, cortado.Loaded for the store or the loader, or cortado.Stale, with the error
// behind it. Its Age counts from the load or Set, in whichever process that was, and
// ExpiresIn is what is left of its TTL. Beside an error, Source says the same of that.
func (c *Cache[K, V]) Lookup(ctx context.Context, key K) (memoize.Answer[V], error) {
	local, err := c.local.Lookup(ctx, key, c.start)
	return c.answer(ctx, key, local, err)
}

// GetAsync is like Get, but returns a future at once. The future is this caller's own:
// it fails when ctx ends or it is interrupted, and the load goes on.
func (c *Cache[K, V]) GetAsync(ctx context.Context, key K) *future.Future[V] {
	ref := c.local.GetOrStart(ctx, key, c.start)
	if ref.Fresh() && ref.Err() == nil {
		return future.Resolved(ref.Value().value)
	}
	return future.Go(ctx, func(ctx context.Context) (V, error) {
		local, err := ref.Await(ctx)
		answer, err := c.answer(ctx, key, local, err)
		return answer.Value, err
	})
}

// answer turns the local cache's result into the caller's. If the cache has no
// loader, a miss has not been to the store yet.
func (c *Cache[K, V]) answer(ctx context.Context, key K, local memoize.Answer[item[V]], err error) (memoize.Answer[V], error) {
	if c.start == nil && errors.Is(err, ErrNotFound) {
		for _, it := range c.fetch(ctx, key) {
			local, err = memoize.Answer[item[V]]{Value: it, Source: memoize.Loaded}, nil
		}
		if err != nil && ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	if err != nil {
		return memoize.Answer[V]{Source: local.Source}, err
	}
	it, now := local.Value, c.fleet.Now()
	answer := memoize.Answer[V]{Value: it.value, Source: local.Source, Age: now.Since(it.writtenAt()), Err: local.Err}
	if local.Source != memoize.Stale {
		answer.ExpiresIn = keyspace.Time(it.expires.Load()).Since(now)
	}
	return answer, nil
}

// GetAll returns the values of many keys, and blocks until all have a result or ctx
// ends. It asks the store for up to 1,000 local misses at once. Those that the fleet
// lacks go to LoadAll together, or else load in parallel. Absent keys are left out. With
// any other failure it returns the first, beside the values that it did get.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K) (map[K]V, error) {
	if _, hurried := ctx.Deadline(); hurried {
		defer c.hasten(ctx, append([]K(nil), keys...)...)() // a copy, since a look may outlast the call
	}
	items, err := c.local.GetAll(ctx, keys, c.bulk)
	values := make(map[K]V, len(items))
	for key, it := range items {
		values[key] = it.value
	}
	if c.start == nil && len(items) < len(keys) && !errors.Is(err, ErrClosed) {
		var missing []K
		for _, key := range keys {
			if _, have := items[key]; !have {
				missing = append(missing, key)
			}
		}
		for key, it := range c.fetch(ctx, missing...) {
			values[key] = it.value
		}
		if err == nil && len(missing) > 0 {
			err = ctx.Err()
		}
	}
	return values, err
}

// GetIfPresent returns key's value if this process or the store has a fresh one. It
// starts no load and waits for none. With no local copy it blocks for one round trip.
// A store that fails, or is too slow as in Get, counts as having nothing.
func (c *Cache[K, V]) GetIfPresent(ctx context.Context, key K) (V, bool) {
	it, ok := c.local.GetIfPresent(key)
	if !ok {
		it, ok = c.fetch(ctx, key)[key]
	}
	return it.value, ok
}

// Refresh loads key anew, after any load in flight in the fleet has ended, and blocks
// until it has the result or ctx ends. The old value goes on answering meanwhile, and
// stays if the load fails. Other processes then drop their copies, as after Set.
// If the cache has no loader, the error is [ErrNotFound] and nothing changes.
func (c *Cache[K, V]) Refresh(ctx context.Context, key K) (V, error) {
	if c.start == nil {
		it, err := refresh.Force(ctx, c.local, key, nil)
		return it.value, err
	}
	defer c.hasten(ctx, key)()
	r := c.route
	r.forced = true
	for {
		began := false
		it, err := refresh.Force(ctx, c.local, key, func(l *load[K, V]) { began = true; c.begin(r, l) })
		// A load that another kind of call began may only have copied from the store.
		if began || failed(err) || err == nil && it.forced.Load() {
			return it.value, err
		}
	}
}

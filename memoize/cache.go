package memoize

import (
	"context"
	"iter"
	"slices"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Cache is a table of stored results and loads in flight, seen through any
// layers added by [Cache.Wrap]. Its methods are safe for concurrent use. Only
// Await and GetAll wait for a load; the rest take a short lock at most, and call
// OnRemove for the values that they remove.
type Cache[K comparable, V any] struct {
	*table[K, V]
	layers[K, V]
}

// New returns an empty cache, or an error that names the bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	opts.setDefaults()
	t, err := newTable(opts)
	if err != nil {
		return nil, err
	}
	return &Cache[K, V]{t, noLayers[K, V](opts.TTL)}, nil
}

// Await is GetOrStart followed by [Ref.Await]. It blocks until there is a result
// or ctx ends. A hit allocates nothing and takes no lock beyond the backend's.
func (c *Cache[K, V]) Await(ctx context.Context, key K, start Starter[K, V]) (V, error) {
	e := c.backend.Get(key)
	if e != nil && c.hit(e, c.layersFrom) {
		return e.Value(), nil
	}
	return c.awaitMiss(ctx, key, e, start)
}

// awaitMiss keeps the large stack frame of a miss out of Await.
func (c *Cache[K, V]) awaitMiss(ctx context.Context, key K, e *entry.Entry[K, V], start Starter[K, V]) (V, error) {
	r := Ref[K, V]{cache: c, key: key}
	r.lookUp(ctx, e, start)
	answer, err := r.await(ctx)
	return answer.Value, err
}

// GetOrStart returns key's fresh result or its load in flight. If there is
// neither, it begins a load with ctx's values and hands it to start, unless ctx
// is already over.
func (c *Cache[K, V]) GetOrStart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	r := Ref[K, V]{cache: c, key: key}
	r.lookUp(ctx, c.backend.Get(key), start)
	return r
}

// Get returns key's fresh result or its load in flight, and starts nothing.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.GetOrStart(ctx, key, nil)
	return ref, ref.entry != nil || ref.load != nil
}

// lookUp passes what the backend holds for r's key, e or nil, through the layers.
// It works in place, since a Ref is large enough for copies to slow a miss.
func (r *Ref[K, V]) lookUp(ctx context.Context, e *entry.Entry[K, V], start Starter[K, V]) {
	c := r.cache
	r.at = c.clock.Now()
	if r.see(e); r.fresh() {
		c.touch(e, r.at)
	}
	if c.resolve != nil {
		*r = c.resolve(ctx, *r, start)
	} else {
		r.want(ctx, start)
	}
	r.count()
}

// want is what lies beneath the layers.
func (r *Ref[K, V]) want(ctx context.Context, start Starter[K, V]) {
	if !r.fresh() {
		r.join(ctx, start, wanted)
	}
}

// GetIfPresent returns key's value if it is fresh. It bypasses the layers.
func (c *Cache[K, V]) GetIfPresent(key K) (value V, ok bool) {
	if e := c.backend.Get(key); e != nil && c.hit(e, timing.Never) {
		return e.Value(), true
	}
	c.stats.lookup(false, false)
	return value, false
}

// Stored returns key's stored result, even one that has expired and is held for
// KeepExpired. It bypasses the layers, counts no statistics and does not put off
// IdleTTL.
func (c *Cache[K, V]) Stored(key K) (Ref[K, V], bool) {
	ref := c.refTo(key, c.backend.Get(key))
	return ref, ref.entry != nil
}

// Loading returns key's load in flight, whatever is stored.
func (c *Cache[K, V]) Loading(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.ask(ctx, key, nil, forced)
	return ref, ref.load != nil
}

// Reload returns key's load in flight, or begins one, whatever is stored. The
// stored value goes on answering meanwhile, and stays if the load fails.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, forced)
}

// Restart is Reload that revokes any load in flight, so that the load is sure to
// be start's, with ctx's values. If it can begin no load, it revokes none.
func (c *Cache[K, V]) Restart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, anew)
}

// All yields the keys and values that were stored when iteration began and are
// still fresh, in no order. The loop may call the cache. It does not count as use.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		c.mu.Lock()
		entries := c.entries()
		c.mu.Unlock()
		for _, e := range entries {
			if isValue(e) && c.clock.Now() < e.Expiry() && !yield(e.Key(), e.Value()) {
				return
			}
		}
	}
}

// Len returns the number of values stored, with those held for KeepExpired.
// Loads in flight and remembered failures are not values.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.values
}

// InFlight returns the number of keys that have a load which may still store.
func (c *Cache[K, V]) InFlight() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.loads.current
}

// Clock returns the clock on which the cache judges time.
func (c *Cache[K, V]) Clock() clock.Clock { return c.clock.Source() }

// Close fails waiters with [ErrClosed], cancels loads, removes every value and
// stops the cache's timers, for every layer. It does not wait for loaders to
// return. It is idempotent, safe beside any call, and always returns nil.
func (c *Cache[K, V]) Close() error {
	var loads []*Load[K, V]
	c.mu.Lock()
	defer func() {
		defer c.notify(c.release())
		for _, l := range loads {
			l.promise.Reject(ErrClosed)
		}
	}()
	if c.closed {
		return nil
	}
	loads = slices.Collect(c.loads.all())
	for _, l := range loads {
		c.retire(l)
	}
	c.removeAll(Closed)
	c.closed = true
	c.backend.Close()
	c.timeoutAlarm.Stop()
	c.expiryAlarm.Stop()
	c.pruneAlarm.Stop()
	c.clock.Stop()
	return nil
}

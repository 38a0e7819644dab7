package memoize

import (
	"slices"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Set stores value, and revokes key's load in flight: those already waiting get
// its result, but nobody else joins it and it stores nothing.
func (c *Cache[K, V]) Set(key K, value V) {
	if !storable(key) {
		return
	}
	now := c.clock.Now()
	c.overwrite(key, c.valueEntry(key, value, c.tagsOf(key, value), now), Replaced, now)
}

// Invalidate removes key's result, and revokes its load in flight.
func (c *Cache[K, V]) Invalidate(key K) {
	if storable(key) {
		c.overwrite(key, nil, Invalidated, c.clock.Now())
	}
}

func (t *table[K, V]) overwrite(key K, e *entry.Entry[K, V], cause Cause, now int64) {
	t.mu.Lock()
	defer t.unlock()
	if !t.closed {
		t.revoke(t.current(key))
		t.store(key, e, cause, now)
	}
}

// Revoke revokes key's load in flight, and leaves its stored result alone.
func (c *Cache[K, V]) Revoke(key K) {
	c.write(func() { c.revoke(c.current(key)) })
}

// Evict removes the very result that ref names, or revokes its load, and reports
// whether it was still there. Anything newer under the same key is left alone.
func (c *Cache[K, V]) Evict(ref Ref[K, V]) (evicted bool) {
	now := c.clock.Now()
	c.write(func() {
		if evicted = c.revoke(ref.load); evicted {
			return
		}
		if e := ref.settledEntry(); c.holds(e) {
			c.remove(e, Invalidated, now)
			evicted = true
		}
	})
	return evicted
}

// InvalidateAll removes every result, and revokes every load in flight.
// It holds up other writers for a time in proportion to the cache's size.
func (c *Cache[K, V]) InvalidateAll() {
	c.write(func() {
		for l := range c.loads.all() {
			c.revoke(l)
		}
		c.removeAll(Invalidated)
	})
}

// InvalidateKeys is Invalidate for each key, stored or loading, that matches.
// It calls match on the caller's goroutine, at least once for each key.
func (c *Cache[K, V]) InvalidateKeys(match func(K) bool) {
	var keys []K
	c.write(func() {
		for l := range c.loads.all() {
			keys = append(keys, l.key)
		}
		for e := range c.backend.All() {
			keys = append(keys, e.Key())
		}
	})
	for _, key := range keys {
		if match(key) {
			c.Invalidate(key)
		}
	}
}

// InvalidateTag removes every value that has tag. A load in flight that turns
// out to have it is not stored, and only those already waiting get its result.
func (c *Cache[K, V]) InvalidateTag(tag string) {
	if c.opts.Tags == nil {
		return
	}
	now := c.clock.Now()
	c.write(func() {
		for e := range c.tagged[tag] {
			c.revoke(c.current(e.Key()))
			c.remove(e, Invalidated, now)
		}
		c.doubt(func(_ K, _ V, tags []string) bool { return slices.Contains(tags, tag) })
	})
}

// InvalidateFunc is InvalidateTag for the values that match. It calls match for
// each stored value before it returns, and later, perhaps concurrently, for the
// result of each load that is now in flight.
func (c *Cache[K, V]) InvalidateFunc(match func(K, V) bool) {
	var entries []*entry.Entry[K, V]
	c.write(func() {
		entries = c.entries()
		c.doubt(func(key K, value V, _ []string) bool { return match(key, value) })
	})
	for _, e := range entries {
		if isValue(e) && match(e.Key(), e.Value()) {
			now := c.clock.Now()
			c.write(func() {
				if c.holds(e) {
					c.revoke(c.current(e.Key()))
					c.remove(e, Invalidated, now)
				}
			})
		}
	}
}

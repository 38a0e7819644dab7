package memoize

import (
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/watch"
)

// InvalidateAll removes every result, and revokes every load in flight, at one
// moment. Other calls carry on while it reports the removals.
func (c *Cache[K, V]) InvalidateAll() {
	var none K
	c.tell(watch.Clear, none, nil)
	c.entries.Notify(c.entries.Clear(store.Invalidated, (*load.Flights[K, V]).Clear))
}

// InvalidateTag removes every value that has tag. A load in flight that turns
// out to have it is not stored, and only those already waiting get its result.
// It works a few values at a time, and other calls carry on meanwhile.
func (c *Cache[K, V]) InvalidateTag(tag string) {
	if c.opts.Tags == nil {
		return
	}
	var removals []store.Removal[K, V]
	var watched []K
	c.table.Invalidate(&load.Invalidation[K, V]{Tag: tag}, func() {
		removals = c.entries.RemoveTagged(tag, func(f *load.Flights[K, V], e *entry.Entry[K, V]) {
			if f.RevokeLoadOf(e); c.table.Watchers.Any() {
				watched = append(watched, e.Key())
			}
		})
	})
	for _, key := range watched {
		c.tell(watch.Delete, key, nil)
	}
	c.entries.Notify(removals)
}

// InvalidateFunc removes the values that match, with the same promise as InvalidateTag.
// It calls match for each stored value before it returns, and later, perhaps
// concurrently, for the result of each load that is in flight meanwhile.
func (c *Cache[K, V]) InvalidateFunc(match func(K, V) bool) {
	c.table.Invalidate(&load.Invalidation[K, V]{Match: match}, func() {
		for e := range c.entries.All {
			c.removeIf(e, match)
		}
	})
}

// removeIf removes e if it matches. If it has been replaced by then, perhaps by a
// value made from it, that is judged in turn. A key that keeps changing is simply removed.
func (c *Cache[K, V]) removeIf(e *entry.Entry[K, V], match func(K, V) bool) {
	for tries := 3; e != nil && entry.HeadOf(e).IsValue() && match(e.Key(), e.Value()); tries-- {
		judged, now := e, c.clock.Now()
		e = nil
		c.write(entry.HeadOf(judged).Hash, func(s *load.Shard[K, V]) {
			if e = s.Find(judged.Key(), entry.HeadOf(judged).Hash); e == judged || e != nil && tries == 0 {
				s.Loads.RevokeLoadOf(e)
				s.Remove(e, store.Invalidated, now)
				e = nil
			}
		})
		if e == nil {
			c.tell(watch.Delete, judged.Key(), nil)
		}
	}
}

// InvalidateKeys invalidates each key that matches, whether it is stored or loading. It
// calls match on the caller's goroutine, at least once for each key.
func (c *Cache[K, V]) InvalidateKeys(match func(K) bool) {
	var loading []K
	c.entries.Each(func(s *load.Shard[K, V]) {
		for l := range s.Loads.All {
			loading = append(loading, l.Key())
		}
	})
	invalidate := func(key K) {
		if match(key) {
			c.Invalidate(key)
		}
	}
	for _, key := range loading {
		invalidate(key)
	}
	for e := range c.entries.All {
		invalidate(e.Key())
	}
}

package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Set stores value, and revokes key's load in flight: those already waiting get
// its result, but nobody else joins it and it stores nothing.
func (c *Cache[K, V]) Set(key K, value V) {
	if load.Storable(key) {
		hash, now := c.entries.Hash(key), c.clock.Now()
		c.overwrite(key, hash, c.rules.NewValue(key, hash, value, c.rules.TagsOf(key, value), now), store.Replaced, now)
	}
}

// Invalidate removes key's result, and revokes its load in flight.
func (c *Cache[K, V]) Invalidate(key K) {
	c.overwrite(key, c.entries.Hash(key), nil, store.Invalidated, c.clock.Now())
}

// overwrite makes e, which may be nil, key's entry.
func (c *Cache[K, V]) overwrite(key K, hash uint32, e *entry.Entry[K, V], cause store.Cause, now int64) {
	s, old := c.entries.LockFor(key, hash, e)
	defer c.entries.Unlock(s)
	if !c.entries.Closed() {
		s.Loads.RevokeKey(key, hash)
		s.Write(e, old, cause, now)
	}
}

// write calls fn with key's shard locked, unless the cache is closed.
func (c *Cache[K, V]) write(key K, fn func(*load.Shard[K, V])) {
	s := c.entries.Lock(c.entries.Hash(key))
	defer c.entries.Unlock(s)
	if !c.entries.Closed() {
		fn(s)
	}
}

// Revoke revokes key's load in flight, and leaves its stored result alone.
func (c *Cache[K, V]) Revoke(key K) {
	c.write(key, func(s *load.Shard[K, V]) { s.Loads.RevokeKey(key, c.entries.Hash(key)) })
}

// Evict removes the very result that ref names, or revokes its load, and reports
// whether it was still there. Anything newer under the same key is left alone.
func (c *Cache[K, V]) Evict(ref Ref[K, V]) (evicted bool) {
	if ref.cache == nil || ref.cache.table != c.table {
		return false
	}
	now := c.clock.Now()
	c.write(ref.k.Key, func(s *load.Shard[K, V]) {
		if evicted = s.Loads.Revoke(ref.k.Load); !evicted && s.Holds(ref.k.Result()) {
			s.Remove(ref.k.Result(), store.Invalidated, now)
			evicted = true
		}
	})
	return evicted
}

// expireIn gives e a new deadline if it is stored in s and fresh, and reports whether it was.
func (c *Cache[K, V]) expireIn(s *load.Shard[K, V], e *entry.Entry[K, V], d time.Duration, now int64) bool {
	if !s.Holds(e) || now >= e.Expiry() {
		return false
	}
	c.rules.ExpireAt(entry.HeadOf(e), timing.Deadline(now, max(d, 0)), now)
	s.Schedule(e)
	return true
}

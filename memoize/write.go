package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/watch"
)

// Set stores value, and revokes key's load in flight: those already waiting get
// its result, but nobody else joins it and it stores nothing.
func (c *Cache[K, V]) Set(key K, value V) { c.overwrite(key, value, Store, store.Replaced) }

// SetFor is like Set, but the value lives for exactly ttl, whatever TTL, TTLFunc and
// TTLJitter say. With 0 or less it stores nothing, and removes the older value.
func (c *Cache[K, V]) SetFor(key K, value V, ttl time.Duration) {
	c.overwrite(key, value, StoreFor(ttl), store.Replaced)
}

// Invalidate removes key's result, and revokes its load in flight.
func (c *Cache[K, V]) Invalidate(key K) {
	var none V
	c.overwrite(key, none, Remove, store.Invalidated)
}

// overwrite does op whatever key has now.
func (c *Cache[K, V]) overwrite(key K, value V, op Op, cause store.Cause) {
	hash, now := c.entries.Hash(key), c.clock.Now()
	e := c.entryFor(key, hash, value, op, now)
	c.tellWrite(key, e)
	s, old := c.entries.LockFor(key, hash, e)
	defer c.entries.Unlock(s)
	if c.entries.Closed() {
		return
	}
	s.Loads.Claimant(key).Wrote(load.BySet)
	s.Loads.RevokeKey(key, hash)
	s.Write(e, old, cause, now)
}

// ExpireIn makes key's value expire d from now, in place of its TTL, and reports whether
// it had a fresh one. IdleTTL can still end it sooner. With 0 or less it also revokes a
// load in flight. It then differs from Invalidate only in keeping the value for
// KeepExpired.
func (c *Cache[K, V]) ExpireIn(key K, d time.Duration) (had bool) {
	hash, now := c.entries.Hash(key), c.clock.Now()
	c.write(hash, func(s *load.Shard[K, V]) {
		e := s.Find(key, hash)
		if had = freshValue(e, now) != nil; had || d <= 0 {
			c.expireIn(s, e, d, now)
		}
		if d <= 0 {
			s.Loads.RevokeKey(key, hash)
		}
	})
	if d <= 0 {
		c.tell(watch.Delete, key, nil)
	}
	return had
}

// write calls fn with the shard for hash locked, unless the cache is closed.
func (c *Cache[K, V]) write(hash uint32, fn func(*load.Shard[K, V])) {
	s := c.entries.Lock(hash)
	defer c.entries.Unlock(s)
	if !c.entries.Closed() {
		fn(s)
	}
}

// Revoke revokes key's load in flight, and leaves its stored result alone.
func (c *Cache[K, V]) Revoke(key K) {
	hash := c.entries.Hash(key)
	c.write(hash, func(s *load.Shard[K, V]) { s.Loads.RevokeKey(key, hash) })
}

// Evict removes the very result that ref names, or revokes its load, and reports
// whether it was still there. Anything newer under the same key is left alone.
func (c *Cache[K, V]) Evict(ref Ref[K, V]) (evicted bool) {
	if ref.cache == nil || ref.cache.table != c.table {
		return false
	}
	now := c.clock.Now()
	c.write(c.entries.Hash(ref.k.Key), func(s *load.Shard[K, V]) {
		if evicted = s.Loads.Revoke(ref.k.Load); !evicted && s.Holds(ref.k.Result()) {
			s.Remove(ref.k.Result(), store.Invalidated, now)
			evicted = true
		}
	})
	return evicted
}

// expireIn gives e a new deadline if it is stored in s and fresh.
func (c *Cache[K, V]) expireIn(s *load.Shard[K, V], e *entry.Entry[K, V], d time.Duration, now int64) {
	if !s.Holds(e) || now >= e.Expiry() {
		return
	}
	c.rules.ExpireAt(entry.HeadOf(e), timing.Deadline(now, max(d, 0)), now)
	s.Schedule(e)
}

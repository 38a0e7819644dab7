package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
)

// Set stores value, and revokes key's load in flight: those already waiting get
// its result, but nobody else joins it and it stores nothing.
func (c *Cache[K, V]) Set(key K, value V) { c.table.Set(c.newEntry(key, value), engine.Store) }

// SetFor is like Set, but the value lives for ttl, whatever TTL, TTLFunc and TTLJitter say.
// IdleTTL can still end it sooner. With 0 or less it stores nothing, and removes the older value.
func (c *Cache[K, V]) SetFor(key K, value V, ttl time.Duration) {
	c.table.Set(c.newEntry(key, value), engine.Op(StoreFor(ttl)))
}

// Invalidate removes key's result, and revokes its load in flight.
func (c *Cache[K, V]) Invalidate(key K) { c.table.Invalidate(c.headerOf(key)) }

// ExpireIn makes key's value expire d from now, in place of its TTL, and reports whether
// it had a fresh one. IdleTTL can still end it sooner. With 0 or less it also revokes a
// load in flight. It then differs from Invalidate only in keeping the value for
// KeepExpired.
func (c *Cache[K, V]) ExpireIn(key K, d time.Duration) (had bool) {
	return c.table.ExpireIn(c.headerOf(key), d)
}

// Revoke revokes key's load in flight, and leaves its stored result alone.
func (c *Cache[K, V]) Revoke(key K) { c.table.Revoke(c.headerOf(key)) }

// Evict removes the very result that ref names, or revokes its load, and reports
// whether it was still there. Anything newer under the same key is left alone.
func (c *Cache[K, V]) Evict(ref Ref[K, V]) (evicted bool) { return c.table.Evict(&ref.seen) }

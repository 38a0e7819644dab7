package cortado

import (
	"time"

	"github.com/cortado-cache/cortado/future"
)

// Set stores value. No later call sees an older value or joins an older load;
// those already waiting get that load's result.
func (c *Cache[K, V]) Set(key K, value V) { c.cache.Set(key, value) }

// SetFor is like Set, but the value lives for ttl, whatever TTL, TTLFunc and TTLJitter say.
// IdleTTL can still end it sooner. With 0 or less it stores nothing, and removes the older value.
func (c *Cache[K, V]) SetFor(key K, value V, ttl time.Duration) { c.cache.SetFor(key, value, ttl) }

// SetFuture replaces key's value with one that has yet to arrive. It does not block.
// Callers of key wait for f, and its result is stored or dropped as a loader's would be.
// LoadTimeout applies.
func (c *Cache[K, V]) SetFuture(key K, f *future.Future[V]) { c.cache.SetFuture(key, f) }

// SetIfAbsent stores value unless key has a fresh one. It returns the value that the key
// then has, and whether it stored. Like Compute, it is atomic for the key, and a value that
// the backend refuses at once counts as stored.
func (c *Cache[K, V]) SetIfAbsent(key K, value V) (actual V, stored bool) {
	return c.cache.SetIfAbsent(key, value)
}

// Take removes key's value as Invalidate does, and returns it if it was fresh. Like
// Compute, it is atomic for the key. OnRemove hears of the value as usual.
func (c *Cache[K, V]) Take(key K) (V, bool) { return c.cache.Take(key) }

// Compute changes key's value atomically. fn is given the fresh value, if there is
// one, and says what to do: [Keep], [Store], [StoreFor], [Update] or [Remove]. Compute
// returns the value that the key then has, if any. A change makes the same promise as Set.
// A value that the backend refuses counts as stored and then evicted; a full ristretto
// backend refuses most new keys.
//
// fn runs under no lock and may call the cache. If the key changes meanwhile, fn is
// called again, so it should have no other effects, and must not write key itself.
// After a few such tries Compute gets in line for the key, and blocks while those
// ahead of it run their functions. So every call finishes, however busy the key is.
func (c *Cache[K, V]) Compute(key K, fn func(old V, ok bool) (V, Op)) (V, bool) {
	return c.cache.Compute(key, fn)
}

// ExpireIn makes key's value expire d from now, in place of its TTL, and reports whether
// it had a fresh one. IdleTTL can still end it sooner. With 0 it acts as Invalidate does,
// except that the value is kept for StaleIfError.
func (c *Cache[K, V]) ExpireIn(key K, d time.Duration) bool { return c.cache.ExpireIn(key, d) }

// Warm stores the [Cache.Entries] of another cache, and returns how many it stored.
// Give the most valuable first: it evicts nothing, so it skips those that there is no
// room for. It also skips those that have expired, or whose key is stored or loading.
func (c *Cache[K, V]) Warm(entries []Entry[K, V]) (stored int) { return c.cache.Warm(entries) }

// Invalidate removes key's value, with the same promise as Set.
func (c *Cache[K, V]) Invalidate(key K) { c.cache.Invalidate(key) }

// InvalidateTag removes every value that has tag. A load in flight that turns
// out to have it is not stored, and no later call gets its result.
func (c *Cache[K, V]) InvalidateTag(tag string) { c.cache.InvalidateTag(tag) }

// InvalidateFunc removes the values that match, with the same promise as InvalidateTag.
// It calls match for each stored value before it returns, and later, perhaps
// concurrently, for the result of each load that is now in flight.
func (c *Cache[K, V]) InvalidateFunc(match func(K, V) bool) { c.cache.InvalidateFunc(match) }

// InvalidateAll removes every value at one moment, with the same promise as Set.
func (c *Cache[K, V]) InvalidateAll() { c.cache.InvalidateAll() }

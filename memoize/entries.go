package memoize

import (
	"iter"
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// An Entry is a stored value with what another cache needs to carry on with it.
type Entry[K comparable, V any] struct {
	Key   K
	Value V

	Written time.Time     // on the cache's clock
	TTL     time.Duration // from Written until it expires, or [Forever]
	MaxTTL  time.Duration // how far use can extend TTL, with IdleTTL; otherwise the same

	// Endless means that the value was given [Forever] in place of its cache's TTL,
	// as by SetFor. Warm then gives it no TTL either.
	Endless bool

	// Worth orders the entries of one cache: its backend would keep the greater for longer.
	// A backend of the user's own cannot say, so there the newer is the greater. Warm ignores it.
	Worth float64

	LoadTime time.Duration // roughly, with KeepSlow; 0 if it is unknown
	Uses     uint8         // the default backend's measure of how often it is used, or 0
}

// Entries yields the fresh values, in no order. Unlike All it copies nothing first,
// so a key that is written meanwhile may be left out. It does not count as use, and
// the loop may call the cache.
func (c *Cache[K, V]) Entries() iter.Seq[Entry[K, V]] {
	return func(yield func(Entry[K, V]) bool) {
		c.table.Records(func(e *entry.Header, r engine.Record) bool {
			return yield(Entry[K, V]{
				Key: entry.KeyOf[K](e), Value: entry.ValueOf[K, V](e),
				Written: r.Written, TTL: r.TTL, MaxTTL: r.MaxTTL, Endless: r.Endless, Worth: r.Worth, LoadTime: r.LoadTime, Uses: r.Uses,
			})
		})
	}
}

// Warm stores entries from another cache, with their ages and deadlines, and returns
// how many it stored. One that has no deadline gets this cache's, unless it is Endless.
// Give the most valuable first: Warm evicts nothing, so it skips those that there is no room for.
// It also skips those that have expired, or whose key is stored or loading.
func (c *Cache[K, V]) Warm(entries []Entry[K, V]) (stored int) {
	return c.table.Warm(len(entries), func(i int) (*entry.Header, engine.Record) {
		from := &entries[i]
		return c.newEntry(from.Key, from.Value), engine.Record{
			Written: from.Written, TTL: from.TTL, MaxTTL: from.MaxTTL, Endless: from.Endless, LoadTime: from.LoadTime, Uses: from.Uses,
		}
	})
}

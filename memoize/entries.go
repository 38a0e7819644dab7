package memoize

import (
	"iter"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/policy"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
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
		wall, began := c.wallTime()
		for e := range c.entries.All {
			h := entry.HeadOf(e)
			if !h.IsValue() || h.Expires() != timing.Never && c.clock.Recent() >= h.Expires() {
				continue
			}
			out := Entry[K, V]{
				Key: e.Key(), Value: e.Value(), LoadTime: policy.LoadTime(h),
				Written: wall.Add(time.Duration(h.Written - began)), TTL: timing.Between(h.Written, h.Expires()),
			}
			if out.MaxTTL = out.TTL; c.rules.IdleTTL > 0 {
				out.MaxTTL = timing.Between(h.Written, h.Notes().Limit)
			}
			out.Endless = out.MaxTTL == Forever && c.wouldExpire(out.Key, out.Value)
			if out.Worth, out.Uses = c.entries.Worth(e); !yield(out) {
				return
			}
		}
	}
}

// wouldExpire reports whether Set would give value a TTL.
func (c *Cache[K, V]) wouldExpire(key K, value V) bool {
	if c.rules.TTLFunc != nil {
		return c.rules.TTLFunc(key, value) != Forever
	}
	return c.rules.TTL != Forever
}

// wallTime returns one moment as the time of day, and on the cache's own timeline.
func (c *Cache[K, V]) wallTime() (time.Time, int64) { return c.Clock().Now().Round(0), c.clock.Now() }

// Warm stores entries from another cache, with their ages and deadlines, and returns
// how many it stored. One that has no deadline gets this cache's, unless it is Endless.
// Give the most valuable first: Warm evicts nothing, so it skips those that there is no room for.
// It also skips those that have expired, or whose key is stored or loading.
func (c *Cache[K, V]) Warm(entries []Entry[K, V]) (stored int) {
	wall, now := c.wallTime()
	var keys []K
	for i := range entries {
		e := c.revive(&entries[i], now-int64(max(0, wall.Sub(entries[i].Written))), now)
		if e != nil && c.storeIfRoom(e, now) {
			keys = append(keys, e.Key())
		}
	}
	for _, key := range slices.Backward(keys) { // so that the first is the most recently used
		c.entries.Get(key)
	}
	return len(keys)
}

// revive returns the entry for from, or nil if it has expired.
func (c *Cache[K, V]) revive(from *Entry[K, V], written, now int64) *entry.Entry[K, V] {
	expires := timing.Deadline(written, max(0, from.TTL))
	if now >= expires || !load.Storable(from.Key) {
		return nil
	}
	op := Op(max(from.TTL, from.MaxTTL))
	if op == Op(Forever) && !from.Endless {
		op = Store
	}
	e := c.entryFor(from.Key, c.entries.Hash(from.Key), from.Value, op, written)
	if e == nil {
		return nil
	}
	h := entry.HeadOf(e)
	c.rules.Touch(h, now) // it may have been used since it was written, and expires says when
	if h.Begin(written, min(h.Expires(), expires)); now >= h.Expires() {
		return nil
	}
	if policy.Introduce(h, from.Uses); from.LoadTime > 0 {
		policy.SetLoadTime(h, from.LoadTime)
	}
	return e
}

func (c *Cache[K, V]) storeIfRoom(e *entry.Entry[K, V], now int64) (stored bool) {
	hash := entry.HeadOf(e).Hash
	c.write(hash, func(s *load.Shard[K, V]) {
		busy := s.Loads.Find(e.Key(), hash) != nil || s.Loads.Claimant(e.Key()) != nil
		if !busy && s.Find(e.Key(), hash) == nil && s.HasRoomFor(e) {
			s.Write(e, nil, store.Replaced, now)
			stored = s.Holds(e)
		}
	})
	return stored
}

package tiered

import (
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// An item is a local copy of what the store has for a key.
//
// A remembered ErrNotFound is an item too, and not a failure kept by the local
// cache, because it needs tags and a deadline of its own.
type item[V any] struct {
	value V
	plain bool // err is nil; a hit reads no further, and a larger item would slow it
	*provenance
}

// provenance is the part of an item that a hit does not look at.
type provenance struct {
	err     error // why there is no value, or why a borrowed one is stale
	written keyspace.Time
	until   keyspace.Time // when the copy must go

	// names holds the store keys of the entry and of its tags, by which messages
	// refer to it. They are its tags in the local cache.
	names []string

	// borrowed marks an expired value from the store that stands in for a failed load.
	borrowed bool

	// heard marks a copy that was made while messages arrived, and so may live longer.
	heard bool
}

// newItem returns the local copy of the record r at a store key.
func (c *Cache[K, V]) newItem(key string, r *keyspace.Record, value V) item[V] {
	it := item[V]{value: value, plain: r.Kind == keyspace.Value, provenance: &provenance{written: r.Written, until: r.Expires, names: []string{key}, heard: c.fleet.Hearing()}}
	for _, tag := range r.Tags {
		it.names = append(it.names, c.ns.Tag(tag))
	}
	if !it.plain {
		it.err = ErrNotFound
	}
	return it
}

// newLocal composes the local tier as cortado.New would.
func (c *Cache[K, V]) newLocal() (*memoize.Cache[K, item[V]], error) {
	o := &c.opts
	opts := memoize.Options[K, item[V]]{
		Capacity:    o.Capacity,
		TTLFunc:     func(_ K, it item[V]) time.Duration { return min(o.localTTL(it.heard), it.until.Since(c.fleet.Now())) },
		KeepExpired: o.StaleIfError,
		LoadTimeout: o.LoadTimeout,
		Tags:        func(_ K, it item[V]) []string { return it.names },
		OnError:     o.OnError,
		RecordStats: o.RecordStats,
		Clock:       o.Clock,
	}
	if o.Weigh != nil {
		opts.Weigh = func(key K, it item[V]) int64 {
			if !it.plain && !it.borrowed {
				return 1
			}
			return o.Weigh(key, it.value)
		}
	}
	base, err := memoize.New(opts)
	if err != nil {
		return nil, err
	}
	if o.StaleIfError == 0 {
		return evicting.Wrap(base), nil
	}
	broadcasts := c.fleet.Stats().Broadcasts
	return refresh.Stale(evicting.Wrap(base), refresh.StaleOptions{
		IfSlow: o.StaleIfSlow,
		// A copy that is resting does not ask the store, so LocalTTL bounds the rest.
		Backoff: refresh.Backoff{Min: c.rest(), Max: min(time.Minute, o.localTTL(broadcasts))},
	})
}

// rest returns how long a stale value answers at once after the first failed reload.
func (c *Cache[K, V]) rest() time.Duration {
	return max(1, min(time.Second, c.opts.localTTL(c.fleet.Stats().Broadcasts)/10))
}

// dropExpired keeps key's expired copy from answering as a fallback.
// It leaves a load of the key alone.
func (c *Cache[K, V]) dropExpired(key K) {
	if ref, ok := c.local.Stored(key); ok && ref.Expired() {
		c.local.Evict(ref)
	}
}

// drop removes the local copies that a store key names, and revokes their loads.
// The head's key names them all.
func (c *Cache[K, V]) drop(name string) {
	if name == c.ns.Head() {
		c.local.InvalidateAll()
	} else {
		c.local.InvalidateTag(name)
	}
}

// distrust expires the copies that were counting on messages.
func (c *Cache[K, V]) distrust() {
	for key, it := range c.local.All() {
		if ref, ok := c.local.Stored(key); ok && it.heard && ref.Value().provenance == it.provenance {
			ref.ExpireIn(0)
		}
	}
}

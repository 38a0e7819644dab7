package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// An Op is what the function given to Compute wants done.
type Op int64

// The operations, besides [StoreFor].
const (
	Keep   = Op(engine.Keep)   // change nothing
	Store  = Op(engine.Store)  // as Set
	Remove = Op(engine.Remove) // as Invalidate
	Update = Op(engine.Update) // as Store, but the value keeps the deadline that it has; a new key gets the cache's TTL
)

// StoreFor returns the Op that does as SetFor.
func StoreFor(ttl time.Duration) Op {
	if ttl <= 0 {
		return Remove
	}
	return Op(ttl)
}

// SetIfAbsent stores value unless key has a fresh one. It returns the value that the key
// then has, and whether it stored. Like Compute, it is atomic for the key, and a value that
// the backend refuses at once counts as stored.
func (c *Cache[K, V]) SetIfAbsent(key K, value V) (actual V, stored bool) {
	actual, present := c.Compute(key, func(_ V, ok bool) (V, Op) {
		stored = !ok
		if ok {
			return value, Keep
		}
		return value, Store
	})
	if !present {
		return value, false
	}
	return actual, stored
}

// Take removes key's value as Invalidate does, and returns it if it was fresh. Like
// Compute, it is atomic for the key. OnRemove hears of the value as usual.
func (c *Cache[K, V]) Take(key K) (value V, ok bool) {
	c.Compute(key, func(old V, present bool) (V, Op) {
		value, ok = old, present
		return old, Remove
	})
	return value, ok
}

// Compute changes key's value atomically. fn is given the fresh value, if there is
// one, and says what to do. Compute returns the value that the key then has, if any.
// A change revokes a load in flight, as Set does. A value that the backend refuses counts
// as stored and then evicted; a full ristretto backend refuses most new keys.
//
// fn runs under no lock and may call the cache. If the key changes meanwhile, fn is
// called again, so it should have no other effects, and must not write key itself.
// After a few such tries Compute gets in line for the key, and blocks while those
// ahead of it run their functions. So every call finishes, however busy the key is.
func (c *Cache[K, V]) Compute(key K, fn func(old V, ok bool) (V, Op)) (V, bool) {
	found, hash := c.get(key)
	header := found
	if header == nil {
		header = entry.NewKey(key, hash)
	}
	e := c.table.Compute(header, found, func(old *entry.Header) (*entry.Header, engine.Op) {
		value, op := fn(entry.ValueOf[K, V](old), old != nil)
		if !engine.Op(op).Stores() {
			return nil, engine.Op(op)
		}
		return entry.New(key, value, hash, c.withExtra), engine.Op(op)
	})
	return entry.ValueOf[K, V](e), e != nil
}

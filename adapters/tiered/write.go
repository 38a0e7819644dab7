package tiered

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// Invalidate removes key's value from the store and from every process. It blocks
// until the store has done so or ctx ends, for at most StoreTimeout a round trip.
// Once it returns, no load that began earlier can store its value, in any process.
//
// An error means that other processes may still see the old value. This one will
// not, and it goes on trying in the background until it succeeds or is closed.
func (c *Cache[K, V]) Invalidate(ctx context.Context, key K) error {
	name, err := c.storeKey(key)
	if err != nil {
		return err
	}
	return c.fleet.Invalidate(ctx, name)
}

// InvalidateTag removes every value that has tag, and blocks as Invalidate does. A load
// in flight whose value turns out to have it is not stored.
func (c *Cache[K, V]) InvalidateTag(ctx context.Context, tag string) error {
	return c.fleet.InvalidateTag(ctx, keyspace.HashTag(tag))
}

// InvalidateAll removes every value, and blocks as Invalidate does. It is one write,
// however many keys there are.
func (c *Cache[K, V]) InvalidateAll(ctx context.Context) error {
	return c.fleet.Invalidate(ctx, c.ns.Head())
}

// Set writes value to the store. It blocks as Invalidate does, and makes the same
// promise about the older value. If it fails, the key is invalidated, so the older value
// does not stay.
//
// It makes no local copy, which could overtake a newer value from another
// process. The next Get fetches one from the store.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	return c.set(ctx, key, value, func(name string, now keyspace.Time) time.Duration { return c.ttlOf(key, value, name, now) })
}

// SetFor is like Set, but the value lives for exactly ttl, whatever TTL, TTLFunc and
// TTLJitter say. With 0 or less it invalidates the key.
func (c *Cache[K, V]) SetFor(ctx context.Context, key K, value V, ttl time.Duration) error {
	return c.set(ctx, key, value, func(string, keyspace.Time) time.Duration { return ttl })
}

func (c *Cache[K, V]) set(ctx context.Context, key K, value V, ttl func(name string, now keyspace.Time) time.Duration) error {
	name, err := c.storeKey(key)
	if err != nil {
		return err
	}
	item := keyspace.Item{Key: name, Tags: c.tagsOf(key, value), Written: c.fleet.Now()}
	if item.TTL = ttl(name, item.Written); item.TTL <= 0 {
		return c.fleet.Invalidate(ctx, name)
	}
	if item.Payload, err = c.encode(value, item.Tags); err != nil {
		return errors.Join(fmt.Errorf("tiered: %w", err), c.fleet.Invalidate(ctx, name))
	}
	return c.fleet.Set(ctx, item)
}

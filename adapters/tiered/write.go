package tiered

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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
	return c.InvalidateMany(ctx, []K{key})
}

// InvalidateMany is Invalidate for many keys, which share round trips: on Redis, 1,000
// take five. It is not atomic. If some keys fail it goes on, and returns the first error.
func (c *Cache[K, V]) InvalidateMany(ctx context.Context, keys []K) error {
	var failed error
	names := make([]string, 0, len(keys))
	for _, key := range keys {
		name, err := c.storeKey(key)
		if err != nil {
			failed = cmp.Or(failed, err)
			continue
		}
		names = append(names, name)
	}
	slices.Sort(names)
	return cmp.Or(c.fleet.Invalidate(ctx, slices.Compact(names)...), failed)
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
	var b writeBatch
	c.addWrite(&b, key, value, c.ttlOf)
	return c.write(ctx, &b)
}

// SetFor is like Set, but the value lives for exactly ttl, whatever TTL, TTLFunc and
// TTLJitter say. With 0 or less it invalidates the key.
func (c *Cache[K, V]) SetFor(ctx context.Context, key K, value V, ttl time.Duration) error {
	var b writeBatch
	c.addWrite(&b, key, value, func(K, V, string, keyspace.Time) time.Duration { return ttl })
	return c.write(ctx, &b)
}

// SetMany is Set for many keys, which share round trips: on Redis, 1,000 take six, and a
// few more with Tags. It is not atomic. If some keys fail it goes on, and returns an error.
func (c *Cache[K, V]) SetMany(ctx context.Context, values map[K]V) error {
	var failed error
	var b writeBatch
	for key, value := range values {
		c.addWrite(&b, key, value, c.ttlOf)
		if len(b.items) == maxBatch { // so that it holds few payloads at once
			failed = cmp.Or(failed, c.write(ctx, &b))
			b = writeBatch{}
		}
	}
	return cmp.Or(failed, c.write(ctx, &b))
}

// A writeBatch is some calls of Set, made ready for the store.
type writeBatch struct {
	items   []keyspace.Item
	removed []string // the store keys whose new values cannot or should not be stored
	err     error    // the first reason why one cannot
}

// addWrite adds a value to b. ttl gives its lifetime, as ttlOf does.
func (c *Cache[K, V]) addWrite(b *writeBatch, key K, value V, ttl func(K, V, string, keyspace.Time) time.Duration) {
	name, err := c.storeKey(key)
	if err != nil {
		b.err = cmp.Or(b.err, err)
		return
	}
	item := keyspace.Item{Key: name, Tags: c.tagsOf(key, value), Written: c.fleet.Now()}
	item.TTL = ttl(key, value, name, item.Written)
	if item.TTL <= 0 {
		b.removed = append(b.removed, name)
		return
	}
	item.Payload, err = c.encode(value, item.Tags)
	if err != nil {
		b.err = cmp.Or(b.err, fmt.Errorf("tiered: %w", err))
		b.removed = append(b.removed, name)
		return
	}
	b.items = append(b.items, item)
}

func (c *Cache[K, V]) write(ctx context.Context, b *writeBatch) error {
	err := cmp.Or(c.fleet.Set(ctx, b.items...), c.fleet.Invalidate(ctx, b.removed...))
	if b.err != nil {
		return errors.Join(b.err, err)
	}
	return err
}

package tiered

import (
	"context"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/internal/guard"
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

// InvalidateTag is Invalidate for every value that has tag, and for every load in
// flight whose value turns out to have it.
func (c *Cache[K, V]) InvalidateTag(ctx context.Context, tag string) error {
	return c.fleet.InvalidateTag(ctx, keyspace.HashTag(tag))
}

// InvalidateAll is Invalidate for every key, in one write however many there are.
func (c *Cache[K, V]) InvalidateAll(ctx context.Context) error {
	return c.fleet.Invalidate(ctx, c.ns.Head())
}

// Set is Invalidate, but leaves value in the store. If it fails, the key is
// invalidated in the same way, so an old value does not stay in value's place.
//
// It makes no local copy, which could overtake a newer value from another
// process. The next Get fetches one from the store.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	name, err := c.storeKey(key)
	if err != nil {
		return err
	}
	tags := c.tagsOf(key, value)
	payload, err := c.encode(value, tags)
	if err != nil {
		return errors.Join(fmt.Errorf("tiered: %w", err), c.fleet.Invalidate(ctx, name))
	}
	return c.fleet.Set(ctx, keyspace.Item{Key: name, Payload: payload, Tags: tags, TTL: c.opts.TTL})
}

func (c *Cache[K, V]) tagsOf(key K, value V) (tags []keyspace.Tag) {
	if c.opts.Tags != nil {
		for _, tag := range c.opts.Tags(key, value) {
			tags = append(tags, keyspace.HashTag(tag))
		}
	}
	return tags
}

// encode returns value's payload, or why it cannot be stored with tags.
func (c *Cache[K, V]) encode(value V, tags []keyspace.Tag) ([]byte, error) {
	if err := keyspace.CheckTags(tags); err != nil {
		return nil, err
	}
	return c.coder.Encode(value)
}

// decode returns the value in a stored payload, and its tags.
func (c *Cache[K, V]) decode(key K, payload []byte) (value V, tags []keyspace.Tag, err error) {
	if value, err = c.coder.Decode(payload); err == nil {
		guard.Run(func() { tags = c.tagsOf(key, value) }, func(broke error) { err = broke })
	}
	return value, tags, err
}

package tiered

import (
	"context"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/store"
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
	return c.invalidate(ctx, subject{name: name})
}

// InvalidateTag is Invalidate for every value that has tag, and for every load in
// flight whose value turns out to have it.
func (c *Cache[K, V]) InvalidateTag(ctx context.Context, tag string) error {
	hash := keyspace.HashTag(tag)
	return c.invalidate(ctx, subject{name: c.ns.Tag(hash), isTag: true, tag: hash})
}

// InvalidateAll is Invalidate for every key, in one write however many there are.
func (c *Cache[K, V]) InvalidateAll(ctx context.Context) error {
	return c.invalidate(ctx, subject{name: c.ns.Head()})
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
		return errors.Join(fmt.Errorf("tiered: %w", err), c.invalidate(ctx, subject{name: name}))
	}
	return c.write(ctx, subject{name: name}, func() error {
		return c.space.Put(ctx, c.ns, []keyspace.Item{{Key: name, Payload: payload, Tags: tags}}, c.opts.keep())
	})
}

func (c *Cache[K, V]) invalidate(ctx context.Context, s subject) error {
	return c.write(ctx, s, func() error {
		if s.isTag {
			return c.space.InvalidateTag(ctx, c.ns, s.tag)
		}
		return c.space.Fence(ctx, s.name)
	})
}

// write makes a change to the store, and then to the local copies of every process.
// It tries even while the breaker is open, since the store may just have come back.
//
// The local copy goes after the store's, or after the debt is on record. Were it to
// go first, a Get in between would fetch the old value again.
func (c *Cache[K, V]) write(ctx context.Context, s subject, change func() error) error {
	if c.closed.Load() {
		return ErrClosed
	}
	before := c.backlog.mark()
	err := change()
	if err == nil {
		c.drop(s.name)
		err = c.announce(ctx, verbDrop, []string{s.name})
	}
	if ctx.Err() == nil {
		c.record(err)
	}
	if err != nil {
		c.backlog.owe(s)
		c.drop(s.name)
		return fmt.Errorf("tiered: other processes may still see the old value: %w", err)
	}
	c.backlog.paid(before, s)
	return nil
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
	if len(tags) > keyspace.MaxTags {
		return nil, fmt.Errorf("%w: it has %d tags, and the limit is %d", store.ErrTooLarge, len(tags), keyspace.MaxTags)
	}
	return c.coder.Encode(value)
}

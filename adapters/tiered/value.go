package tiered

import (
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/internal/guard"
)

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
	value, err = c.coder.Decode(payload)
	if err == nil {
		guard.Run(func() { tags = c.tagsOf(key, value) }, func(broke error) { err = broke })
	}
	return value, tags, err
}

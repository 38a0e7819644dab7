package memoize

import "github.com/cortado-cache/cortado/internal/load"

// TagCount returns the number of tags in the index.
func (c *Cache[K, V]) TagCount() int {
	tags := map[string]bool{}
	c.entries.AtOnce(func(s *load.Shard[K, V]) {
		for tag := range s.Tags {
			tags[tag] = true
		}
	})
	return len(tags)
}

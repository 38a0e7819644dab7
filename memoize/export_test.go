package memoize

// TagCount returns the number of tags in the index.
func (c *Cache[K, V]) TagCount() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.tagged)
}

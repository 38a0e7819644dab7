package memoize

import (
	"github.com/cortado-cache/cortado/internal/entry"
)

// InvalidateAll removes every result, and revokes every load in flight, at one
// moment. Other calls carry on while it reports the removals.
func (c *Cache[K, V]) InvalidateAll() { c.table.InvalidateAll() }

// InvalidateTag removes every value that has tag. A load in flight that turns
// out to have it is not stored, and only those already waiting get its result.
// It works a few values at a time, and other calls carry on meanwhile.
func (c *Cache[K, V]) InvalidateTag(tag string) { c.table.InvalidateTag(tag) }

// InvalidateFunc removes the values that match, with the same promise as InvalidateTag.
// It calls match for each stored value before it returns, and later, perhaps
// concurrently, for the result of each load that is in flight meanwhile.
func (c *Cache[K, V]) InvalidateFunc(match func(K, V) bool) {
	c.table.InvalidateFunc(func(e *entry.Header) bool { return match(entry.KeyOf[K](e), entry.ValueOf[K, V](e)) })
}

// InvalidateKeys invalidates each key that matches, whether it is stored or loading. It
// calls match on the caller's goroutine, at least once for each key.
func (c *Cache[K, V]) InvalidateKeys(match func(K) bool) {
	c.table.InvalidateKeys(func(key *entry.Header) bool { return match(entry.KeyOf[K](key)) })
}

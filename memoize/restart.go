package memoize

import "context"

// Restart is [Cache.Revoke] and [Cache.Reload] in one step, so that the load is
// sure to be start's, with ctx's values, and not one that another caller began
// between the two. If it can begin no load, it revokes none. It does not block.
func (c *Cache[K, V]) Restart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.join(ctx, c.refTo(key, nil, c.clock.Now()), start, anew)
}

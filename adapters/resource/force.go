package resource

import (
	"context"
	"sync"
)

// A forcing is one forced read on its way down through compounds. It refetches each
// key once. Were a dependency that two compounds share fetched for both, the second
// fetch would outdate what was built from the first.
type forcing struct {
	since uint64 // the ledger's latest version when it began

	mu      sync.Mutex // guards reached, and keeps a second reader behind the first one's Restart
	reached map[Key]bool
}

func (c *Cache) newForcing() *forcing {
	return &forcing{since: c.ledger.latest.Load(), reached: make(map[Key]bool)}
}

// fetch returns a fetch of key that started no earlier than f did, or its result.
func (f *forcing) fetch(ctx context.Context, c *Cache, key Key, start starter) result {
	if ref, first := f.restartOnce(ctx, c, key, start); first {
		return ref
	}
	// In this order, a fetch that ends meanwhile is found by one or the other.
	if ref, ok := c.results.Loading(ctx, key); ok {
		return ref
	}
	if ref, it := c.stored(key); ref.Fresh() && it.own.version > f.since {
		return ref
	}
	return c.results.Reload(ctx, key, start)
}

// restartOnce starts a fetch of key, unless f has already. Joining one that began
// a moment ago would not do, since that one does not force its dependencies.
func (f *forcing) restartOnce(ctx context.Context, c *Cache, key Key, start starter) (ref result, first bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.reached[key] {
		return ref, false
	}
	f.reached[key] = true
	return c.results.Restart(ctx, key, start), true
}

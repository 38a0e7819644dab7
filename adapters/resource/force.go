package resource

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/memoize"
)

// A forcing is one forced read on its way down through compounds. It refetches each
// key once. Were a dependency that two compounds share fetched for both, the second
// fetch would outdate what was built from the first.
type forcing struct {
	since uint64 // the ledger's latest version when it began

	mu      sync.Mutex // guards reached, and keeps a second reader behind the first one's Restart
	reached map[Key]bool
}

// fetch returns a fetch of key that started no earlier than f did, or its result.
func (f *forcing) fetch(ctx context.Context, c *Cache, key Key, start starter) result {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.reached[key] {
		// Joining a fetch that began a moment ago would not do, since that one does
		// not force its dependencies.
		f.reached[key] = true
		return c.results.Restart(ctx, key, start)
	}
	var ref result
	if it := c.stored(key, &ref); ref.Fresh() && it.own.version > f.since {
		return ref
	}
	return c.results.Reload(ctx, key, func(l *memoize.Load[Key, *Item]) {
		if it, ok := l.Previous(); ok && it.own.version > f.since && !it.outdated() {
			l.Settle(it, nil) // the forced fetch has ended since the look above
			return
		}
		start(l)
	})
}

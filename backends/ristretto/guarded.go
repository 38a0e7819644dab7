package ristretto

import "sync"

// guarded keeps readers out of a store that is closing, where ristretto would
// race and could send on a closed channel.
type guarded[E weighted] struct {
	// current is written under every stripe and the cache's write lock,
	// and read under any one of them. It is nil after Close.
	current *store[E]
	_       [64]byte
	stripes [64]struct {
		sync.RWMutex
		_ [40]byte // fills a cache line
	}
}

func (g *guarded[E]) get(hash uint64) (e E) {
	stripe := &g.stripes[hash%uint64(len(g.stripes))]
	stripe.RLock()
	if g.current != nil {
		e, _ = g.current.cache.Get(hash)
	}
	stripe.RUnlock()
	return e
}

// swap puts next in place, and closes the store that was there.
func (g *guarded[E]) swap(next *store[E]) {
	for i := range g.stripes {
		g.stripes[i].Lock()
	}
	old := g.current
	g.current = next
	for i := range g.stripes {
		g.stripes[i].Unlock()
	}
	if old != nil {
		old.close()
	}
}

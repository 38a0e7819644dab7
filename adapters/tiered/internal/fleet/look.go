package fleet

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// Look returns the fresh value that the store has for each miss, or nil. It takes no
// lease and waits for none. It blocks for the read, or for a share of ctx's time.
//
// No load of the local cache covers that read, so nothing revokes it. To keep a local
// copy, begin its load inside ifCurrent. That runs its function only if no copy has been
// dropped since before the read, and holds off drops meanwhile, so it must be quick.
func Look[V any](ctx context.Context, f *Fleet, misses []Miss[V]) (entries []*Entry[V], ifCurrent func(func())) {
	f.drops.Lock()
	dropsBefore := f.drops.count
	f.drops.Unlock()

	detached := context.WithoutCancel(ctx)
	replies := make([]Reply[V], len(misses))
	for i := range misses {
		replies[i] = Reply[V]{Index: i, miss: &misses[i], job: &job{ctx: detached, name: misses[i].Name, onlyLooks: true}}
	}
	if deadline, ok := ctx.Deadline(); ok { // the same share of a caller's time as Hasten gives
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(time.Until(deadline)/3, healthyDelay))
		defer cancel()
	}
	if ctx.Err() == nil {
		replies = ask(ctx, f, replies)
	}
	count(f, replies)
	entries = make([]*Entry[V], len(misses))
	for _, r := range replies {
		if r.Found != nil && r.Found.Kind == keyspace.Value {
			entries[r.Index] = r.Found
		}
	}
	return entries, func(keep func()) {
		f.drops.Lock()
		defer f.drops.Unlock()
		if f.drops.count == dropsBefore {
			keep()
		}
	}
}

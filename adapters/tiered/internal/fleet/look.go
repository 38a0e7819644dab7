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
func Look[V any](ctx context.Context, f *Fleet, misses []Miss[V]) (copies []*Copy[V], ifCurrent func(func())) {
	f.drops.Lock()
	before := f.drops.count
	f.drops.Unlock()

	claims, detached := make([]Claim[V], len(misses)), context.WithoutCancel(ctx)
	for i := range misses {
		claims[i] = Claim[V]{Index: i, miss: &misses[i], job: &job{ctx: detached, name: misses[i].Name, onlyLooks: true}}
	}
	if deadline, ok := ctx.Deadline(); ok { // the same share of a caller's time as Hasten gives
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(time.Until(deadline)/3, hiccup))
		defer cancel()
	}
	if ctx.Err() == nil {
		claims = ask(ctx, f, claims)
	}
	count(f, claims)
	copies = make([]*Copy[V], len(misses))
	for _, cl := range claims {
		if cl.Found != nil && cl.Found.Kind == keyspace.Value {
			copies[cl.Index] = cl.Found
		}
	}
	return copies, func(keep func()) {
		f.drops.Lock()
		defer f.drops.Unlock()
		if f.drops.count == before {
			keep()
		}
	}
}

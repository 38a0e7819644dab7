package fleet

import (
	"context"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// Look returns the fresh value that the store has for each miss, or nil. It takes no
// lease and waits for none. It blocks for the read, or until ctx ends.
//
// No load of the local cache covers that read, so nothing revokes it. To keep a local
// copy, begin its load inside ifCurrent. That runs its function only if no copy has been
// dropped since before the read, and holds off drops meanwhile, so it must be quick.
func Look[V any](ctx context.Context, f *Fleet, misses []Miss[V]) (copies []*Copy[V], ifCurrent func(func())) {
	f.drops.Lock()
	before := f.drops.count
	f.drops.Unlock()

	var claims []Claim[V]
	for i := range misses {
		if m := &misses[i]; !m.Private && !f.backlog.covers(m.Name) {
			claims = append(claims, Claim[V]{Index: i, miss: m, job: &job{name: m.Name}})
		}
	}
	if len(claims) > 0 {
		if err := read(ctx, f, claims, f.space.Read).Err(); ctx.Err() == nil {
			f.Report(ctx, "a read went on without the store", err)
		}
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

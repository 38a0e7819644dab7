package tiered

import (
	"context"
	"slices"

	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/memoize"
)

// fetch returns the fresh values that the store has for keys, and keeps local copies.
// It is for a call that may load nothing.
//
// It reads first, and only then begins a local load for each value. Were it to begin
// one for the read, a caller with a loader could join that and be told there is no value.
func (c *Cache[K, V]) fetch(ctx context.Context, keys ...K) map[K]item[V] {
	items := map[K]item[V]{}
	for some := range slices.Chunk(keys, maxBatch) {
		var asked []K
		var questions []fleet.Miss[V]
		for _, key := range some {
			if name, err := c.storeKey(key); err != nil {
				c.fleet.Report(ctx, "a key was not looked up", err)
			} else {
				asked = append(asked, key)
				questions = append(questions, c.questionFor(ctx, key, name))
			}
		}
		copies, ifCurrent := fleet.Look(ctx, c.fleet, questions)
		var results []result[K, V]
		for i, stored := range copies {
			if stored == nil {
				continue
			}
			res := c.copyOf(nil, questions[i].Name, &stored.Record, item[V]{value: stored.Value})
			items[asked[i]], res.Copied = res.Value, true
			ifCurrent(func() { res.Load = c.beginIfIdle(asked[i]) })
			if res.Load != nil {
				results = append(results, res)
			}
		}
		memoize.Settle(results...)
	}
	return items
}

// beginIfIdle begins a load of key for the caller to settle, unless one is in flight.
func (c *Cache[K, V]) beginIfIdle(key K) (began *load[K, V]) {
	ctx, leave := context.WithCancel(context.Background())
	ref := c.local.Reload(ctx, key, func(l *load[K, V]) { began = l })
	leave()
	ref.Outwait(ctx)
	return began
}

package resource_test

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cortado-cache/cortado/adapters/resource"
)

// Writers change the origin, and then clear or refetch the resource at the bottom.
// Whatever the interleaving or eviction, no later read at any depth is behind them.
func TestNoReadMissesAnEarlierChange(t *testing.T) {
	each(t, options{Capacity: 3}, func(t *testing.T, c *cache) {
		var origin, announced atomic.Int64
		all := []resource.Resource[int64]{resource.Cached("base", 0, func(context.Context, scope) (int64, error) {
			defer runtime.Gosched()
			return origin.Load(), nil
		})}
		for _, id := range []string{"a", "b", "c", "d"} {
			parts := all[max(0, len(all)-2):]
			all = append(all, resource.Compound(id, 0, func(ctx context.Context, c *cache, _ scope) (oldest int64, err error) {
				oldest = math.MaxInt64
				for _, part := range parts {
					value, err := resource.Get(ctx, c, part)
					if err != nil {
						return 0, err
					}
					oldest = min(oldest, value)
					runtime.Gosched()
				}
				return oldest, nil
			}))
		}
		changes := []func(){
			func() { resource.Clear(c, all[0], scope{}) },
			func() { resource.ClearEverywhere(c, all[0]) },
			func() { c.CredentialChanged("") },
			c.ClearAll,
			func() { _, _ = resource.Get(t.Context(), c, all[0], force) },
			func() { _, _ = resource.Get(t.Context(), c, all[4], force) },
		}

		var writing sync.Mutex // a forced fetch that another overtakes stores nothing
		var wg sync.WaitGroup
		for seed := range uint64(8) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(seed, 1))
				for range 500 {
					if random.IntN(4) == 0 && writing.TryLock() {
						version := origin.Add(1)
						changes[random.IntN(len(changes))]()
						announced.Store(version)
						writing.Unlock()
					}
					least, depth := announced.Load(), random.IntN(len(all))
					if got, err := resource.Get(t.Context(), c, all[depth]); err != nil || got < least {
						t.Errorf("at depth %d, got version %d and error %v after version %d", depth, got, err, least)
						return
					}
				}
			})
		}
		wg.Wait()
	})
}

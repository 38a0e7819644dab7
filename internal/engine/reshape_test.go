package engine

import (
	"math"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
)

func TestShardsComeWithEntriesWhateverTheCapacityOrWeights(t *testing.T) {
	for _, opts := range []Options{
		{Capacity: 10_000}, {Capacity: math.MaxInt64}, {Capacity: 70_000, Rules: store.Rules{Weigh: weighValue}},
	} {
		table := newTestTable(t, opts)
		table.fill(0, manyEntries, 7)
		equal(t, "shards of a small table", table.countShards(), 1)
		table.fill(0, 10_000, 7)
		equal(t, "shards of 10,000 entries", table.countShards(), 16)
		equal(t, "values", table.Totals().Values, 10_000)
	}
}

func TestContendedShardSplitsOnlyIfAFullOneWouldHaveEnoughEntries(t *testing.T) {
	for capacity, want := range map[int64]int{1000: 1, 1 << 20: 2} {
		table := newTestTable(t, Options{Capacity: capacity})
		table.fill(0, 3, 1)
		table.update(0, func(s *shard) {
			for range waitsToSplit {
				s.noteContention(true)
			}
		})
		equal(t, "shards", table.countShards(), want)
	}
}

func TestRareWaitsSplitNothing(t *testing.T) {
	table := newTestTable(t, Options{Capacity: 1 << 20})
	for i := range 10_000 {
		table.update(0, func(s *shard) { s.noteContention(i%locksPerWait == 0) })
	}
	equal(t, "shards", table.countShards(), 1)
}

func TestShardsMergeWhenFewEntriesFit(t *testing.T) {
	table := newTestTable(t, Options{Capacity: 20_000, Rules: store.Rules{Weigh: weighValue}})
	table.fill(0, 20_000, 1)
	table.InvalidateAll() // or the policy would keep the light ones
	table.fill(20_000, 20_500, 400)
	equal(t, "shards", table.countShards(), 1)
	equal(t, "weight over the capacity", max(0, table.Totals().Weight-20_000), 0)
}

func TestScanComesToEachKeyOnceWhileShardsSplitAndMerge(t *testing.T) {
	const stable = 300
	table := newTestTable(t, Options{Capacity: 1 << 20})
	table.fill(0, stable, 1)
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5 {
		seen := map[int]int{}
		for e := range table.entries {
			seen[entry.KeyOf[int](e)]++
			table.update(rng.Uint32(), func(s *shard) {
				if grow := rng.IntN(2) == 0; grow && s.Depth() < maxDepth {
					table.split(s)
				} else if !grow && s.Depth() > 0 {
					table.merge(s)
				}
			})
		}
		for key := range stable {
			equal(t, "times that a key came", seen[key], 1)
		}
	}
}

func TestWritersLoseNothingWhileShardsSplitAndMerge(t *testing.T) {
	const capacity, writers = 30_000, 4
	var mu sync.Mutex
	left := 0
	table := newTestTable(t, Options{Capacity: capacity, Rules: store.Rules{Weigh: weighValue}, Funcs: onRemove(func(int) {
		mu.Lock()
		defer mu.Unlock()
		left++
	})})
	entered := 0
	for _, weight := range []int{1, 500, 2, 3000, 1} {
		var wg sync.WaitGroup
		for g := range writers {
			wg.Go(func() { table.fill(entered+g*2000, entered+(g+1)*2000, weight) })
		}
		wg.Wait()
		entered += writers * 2000
		totals := table.Totals()
		equal(t, "values held", totals.Values, entered-left)
		equal(t, "weight over the capacity", max(0, totals.Weight-capacity), 0)
	}
}

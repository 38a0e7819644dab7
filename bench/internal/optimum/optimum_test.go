package optimum

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// search returns the most hits over every choice of what to keep after each request.
func search(keys []uint64, weights []int64, capacity int64) int {
	type contents [4]int64 // the stored weight of each key, or 0
	best := map[contents]int{{}: 0}
	for i, key := range keys {
		next := map[contents]int{}
		for c, hits := range best {
			if c[key] > 0 {
				hits++
			} else {
				c[key] = weights[i]
			}
			for keep := range 1 << len(c) {
				kept, total := contents{}, int64(0)
				for k, w := range c {
					kept[k] = w * int64(keep>>k&1)
					total += kept[k]
				}
				if total <= capacity {
					next[kept] = max(next[kept], hits)
				}
			}
		}
		best = next
	}
	return slices.Max(slices.Collect(maps.Values(best)))
}

func hits(t *testing.T, keys []uint64, weights []int64, capacity int64) int {
	t.Helper()
	o, err := New(t.Context(), keys, weights)
	if err != nil {
		t.Fatal(err)
	}
	n, err := o.Hits(t.Context(), capacity)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestAgainstExhaustiveSearch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		n, capacity := 1+r.IntN(90), 1+r.Int64N(3)
		keys, weights := make([]uint64, n), make([]int64, n)
		for i := range keys {
			keys[i], weights[i] = r.Uint64N(4), 1+r.Int64N(3)
		}
		if got, want := hits(t, keys, nil, capacity), search(keys, slices.Repeat([]int64{1}, n), capacity); got != want {
			t.Fatalf("%v at %d: %d hits, want %d", keys, capacity, got, want)
		}
		if got, least := hits(t, keys, weights, capacity), search(keys, weights, capacity); got < least {
			t.Fatalf("%v weighing %v at %d: the bound %d is beaten by %d", keys, weights, capacity, got, least)
		}
	}
}

// With bypass, the best for a loop is to keep the same keys throughout.
func TestLoop(t *testing.T) {
	const length, laps, capacity = 5000, 10, 1234
	keys := make([]uint64, length*laps)
	for i := range keys {
		keys[i] = uint64(i % length)
	}
	if got, want := hits(t, keys, nil, capacity), capacity*(laps-1); got != want {
		t.Errorf("%d hits, want %d", got, want)
	}
	// The bound also spends the room that is idle before the first lap and after the last.
	if got, want := hits(t, keys, slices.Repeat([]int64{7}, len(keys)), 7*capacity), capacity*laps; got != want {
		t.Errorf("bound of %d hits, want %d", got, want)
	}
}

func TestTooHeavyNeverHits(t *testing.T) {
	if got := hits(t, []uint64{1, 1, 2, 2}, []int64{11, 11, 10, 10}, 10); got != 1 {
		t.Errorf("%d hits, want 1", got)
	}
}

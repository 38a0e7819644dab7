package adaptive

import (
	"math"
	"math/rand/v2"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type intEntry = backends.Entry[int, int]

func newBackend(t testing.TB, capacity int64, onEvict func(*intEntry)) *backend[int, int] {
	t.Helper()
	b, err := New(backends.Options[int, int]{Capacity: capacity, OnEvict: onEvict})
	if err != nil {
		t.Fatal(err)
	}
	return b.(*backend[int, int])
}

// Random operations against a map. Phases of deleting make occupancy fall and rise.
func TestAgreesWithAMap(t *testing.T) {
	for _, c := range []struct {
		capacity, maxWeight int64
		keys                int
	}{
		{1, 1, 4}, {2, 1, 6}, {100, 1, 300}, {2000, 1, 5000}, {100, 120, 50}, {5000, 30, 1000},
		{math.MaxInt64, 1, 3000}, {math.MaxInt64, math.MaxInt64, 20}, {math.MaxInt64, math.MaxInt64 / 50, 300},
	} {
		rng := rand.New(rand.NewPCG(1, uint64(c.keys)))
		model := map[int]*intEntry{}
		var held uint64 // unsigned: it is over the capacity during a Set
		forget := func(e *intEntry) {
			if model[e.Key()] != e {
				t.Fatalf("%+v: key %d left, but was not held", c, e.Key())
			}
			delete(model, e.Key())
			held -= uint64(e.Weight())
		}
		b := newBackend(t, c.capacity, forget)
		for i := range 60_000 {
			key := rng.IntN(c.keys)
			old := model[key]
			var got *intEntry
			switch op := rng.IntN(20); {
			case op < 5:
				got = b.Get(key)
			case op == 5 || op > 6 && i/15_000%2 == 1:
				if got = b.Delete(key); got != nil {
					forget(got)
				}
			default:
				e := backends.NewEntry(key, i, 1+rng.Int64N(c.maxWeight))
				if old != nil {
					forget(old)
				}
				model[key] = e
				held += uint64(e.Weight())
				before, fits := len(model), held <= uint64(c.capacity)
				got = b.Set(e)
				if kept := b.Peek(key) == e; kept != (e.Weight() <= c.capacity) {
					t.Fatalf("%+v: entry of weight %d kept: %v", c, e.Weight(), kept)
				}
				if held > uint64(c.capacity) || fits && len(model) != before {
					t.Fatalf("%+v: holds weight %d, and went from %d entries to %d", c, held, before, len(model))
				}
			}
			if got != old {
				t.Fatalf("%+v: step %d returned the wrong entry for key %d", c, i, key)
			}
		}
		for e := range b.All() {
			forget(e)
		}
		if len(model) != 0 {
			t.Errorf("%+v: All left out %d entries", c, len(model))
		}
	}
}

package adaptive

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/backendtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) { backendtest.Run(t, New) }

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

func TestNewNamesTheBadOption(t *testing.T) {
	_, err := New(backends.Options[int, int]{OnEvict: ignore})
	if err == nil || !strings.Contains(err.Error(), "Capacity") {
		t.Errorf("got %v, want an error about Capacity", err)
	}
}

func TestHoldsExactlyItsCapacity(t *testing.T) {
	for _, capacity := range []int{1, 2, 3, 100, 1000} {
		b := newBackend(t, int64(capacity), ignore)
		rng := rand.New(rand.NewPCG(1, 2))
		replay(b, 3*capacity, scan(0))
		for range 5000 {
			replay(b, 1, uniform(rng, 0, 3*capacity))
			if b.index.len != capacity {
				t.Fatalf("capacity %d holds %d entries", capacity, b.index.len)
			}
		}
	}
}

func TestGetDoesNotAllocate(t *testing.T) {
	b, err := New(backends.Options[string, int]{Capacity: 10, OnEvict: func(*backends.Entry[string, int]) {}})
	if err != nil {
		t.Fatal(err)
	}
	held, absent := strconv.Itoa(1000), strconv.Itoa(1001)
	b.Set(backends.NewEntry(held, 1, 1))
	if n := testing.AllocsPerRun(100, func() { b.Get(held); b.Get(absent) }); n != 0 {
		t.Errorf("a hit and a miss allocate %v times", n)
	}
}

func TestSizes(t *testing.T) {
	if n := unsafe.Sizeof(backends.Entry[uint64, uint64]{}); n > 96 {
		t.Errorf("an entry takes %d bytes, want at most 96", n)
	}
	if n := unsafe.Sizeof(bucket[int, int]{}); n > unsafe.Sizeof(cacheLine{}) {
		t.Errorf("a bucket takes %d bytes, more than a cache line", n)
	}
}

func ignore(*intEntry) {}

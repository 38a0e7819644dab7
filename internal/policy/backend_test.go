package policy

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/testkit/seed"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) {
	seed.Hashes(1)
	goleak.VerifyTestMain(m)
}

type intEntry = backends.Entry[int, int]

func newBackend(t testing.TB, capacity int64, onEvict func(*intEntry)) *backend[int, int] {
	t.Helper()
	b, err := NewBackend(backends.Options[int, int]{Capacity: capacity, OnEvict: onEvict})
	if err != nil {
		t.Fatal(err)
	}
	return b.(*backend[int, int])
}

// Random operations against a map. Phases of deleting make occupancy fall and rise.
func TestAgreesWithAMap(t *testing.T) {
	slow.WithoutRace(t)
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
	_, err := NewBackend(backends.Options[int, int]{OnEvict: ignore})
	if err == nil || !strings.Contains(err.Error(), "Capacity") {
		t.Errorf("got %v, want an error about Capacity", err)
	}
}

func TestHoldsExactlyItsCapacity(t *testing.T) {
	slow.WithoutRace(t)
	for _, capacity := range []int{1, 2, 3, 100, 1000} {
		b := newBackend(t, int64(capacity), ignore)
		rng := rand.New(rand.NewPCG(1, 2))
		replay(b, 3*capacity, scan(0))
		for range 5000 {
			replay(b, 1, uniform(rng, 0, 3*capacity))
			if b.policy.Index.Len() != capacity {
				t.Fatalf("capacity %d holds %d entries", capacity, b.policy.Index.Len())
			}
		}
	}
}

func TestGetDoesNotAllocate(t *testing.T) {
	b, err := NewBackend(backends.Options[string, int]{Capacity: 10, OnEvict: func(*backends.Entry[string, int]) {}})
	if err != nil {
		t.Fatal(err)
	}
	held, absent := strconv.Itoa(1000), strconv.Itoa(1001)
	b.Set(backends.NewEntry(held, 1, 1))
	if n := testing.AllocsPerRun(100, func() { b.Get(held); b.Get(absent) }); n != 0 {
		t.Errorf("a hit and a miss allocate %v times", n)
	}
}

func TestReadersNeverMissAHeldKey(t *testing.T) {
	const held, others = 200, 4000
	b := newBackend(t, math.MaxInt64, ignore)
	replay(b, held, scan(0))

	var done atomic.Bool
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			var seen [held]int // the latest value of each key, which only rises
			for i := 0; !done.Load(); i++ {
				key := i % held
				e := b.Get(key)
				if e == nil || e.Key() != key || e.Value() < seen[key] {
					t.Errorf("key %d, last seen with value %d: got %v", key, seen[key], e)
					return
				}
				seen[key] = e.Value()
				if e := b.Get(held + i%others); e != nil && e.Key() != held+i%others {
					t.Errorf("asked for key %d, got %d", held+i%others, e.Key())
				}
			}
		})
	}
	// The table grows and shrinks while the held keys are overwritten.
	for i := range 10 * others {
		b.Set(backends.NewEntry(i%held, i, 1))
		if key := held + i%others; b.Delete(key) == nil {
			b.Set(backends.NewEntry(key, 0, 1))
		}
	}
	done.Store(true)
	readers.Wait()
}

func ignore(*intEntry) {}

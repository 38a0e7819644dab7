package backendtest

import (
	"math"
	"math/rand/v2"
	"runtime"

	"github.com/cortado-cache/cortado/backends"
)

func checkEmpty(build factory) {
	with(build, 10, func(m *model) {
		m.get(Key{})
		m.peek(Key{})
		m.delete(Key{})
		m.prune()
		m.all()
	})
}

func checkReplaceAndDelete(build factory) {
	const keys = 8
	with(build, 1000, func(m *model) {
		for n := range keys {
			m.insist(keyOf(n), 1)
		}
		m.require(len(m.held) > 0, "an empty backend refused everything")
		m.all()
		for n := range keys {
			m.set(keyOf(n), 2)
			m.get(keyOf(n))
		}
		m.all()
		for n := range keys {
			m.delete(keyOf(n))
			m.get(keyOf(n))
			m.delete(keyOf(n))
			m.all()
		}
	})
}

// withFull runs check on a backend that has been offered exactly its capacity.
func withFull(build factory, capacity int, check func(*model)) {
	with(build, int64(capacity), func(m *model) {
		for n := range capacity {
			m.insist(keyOf(n), 1)
		}
		check(m)
	})
}

func checkTooHeavy(build factory) {
	withFull(build, 10, func(m *model) {
		for n, weight := range []int64{11, math.MaxInt64} {
			for _, key := range []Key{keyOf(n), keyOf(100)} { // one held, one new
				m.set(key, weight)
				m.get(key)
				m.all()
			}
		}
	})
}

func checkHeavierOverwrite(build factory) {
	withFull(build, 10, func(m *model) {
		for _, weight := range []int64{2, 5, 10, 1} {
			m.set(keyOf(3), weight)
			m.prune()
			m.all()
		}
	})
}

// checkPeekIsNoUse peeks at a random half of the keys, and then evicts. Any policy
// that ignores Peek spares about as many of that half as of the other.
func checkPeekIsNoUse(build factory) {
	const keys = 600
	withFull(build, keys, func(m *model) {
		order := rand.New(rand.NewPCG(1, 1)).Perm(keys)
		for range 8 {
			for _, n := range order[:keys/2] {
				m.peek(keyOf(n))
			}
		}
		for n := range keys / 2 {
			m.insist(keyOf(keys+n), 1)
		}
		m.prune()
		var spared [2]int
		for i, n := range order {
			if m.held[keyOf(n)] != nil {
				spared[i/(keys/2)]++
			}
		}
		// The bound is eight standard deviations.
		m.require(max(spared[0]-spared[1], spared[1]-spared[0]) < keys/6,
			"Peek counts as a use: %d peeked keys were spared, and %d others", spared[0], spared[1])
	})
}

func checkAllocation(build factory) {
	const capacity, tries = 1 << 24, 3 // a test running in parallel can spoil one try
	for i, frugal := 1, false; !frugal; i++ {
		before := liveHeap()
		with(build, capacity, func(m *model) {
			m.insist(Key{}, 1)
			grown := liveHeap() - before
			frugal = grown < capacity/2
			m.require(frugal || i < tries, "a backend with one entry takes %d bytes", grown)
		})
	}
}

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// A workload is a range of keys and weights.
type workload struct {
	capacity  int64
	keys      int
	maxWeight int64
}

func checkRandomOperations(build factory) {
	for seed, w := range []workload{
		{capacity: 1, keys: 4, maxWeight: 2},
		{capacity: 3, keys: 8, maxWeight: 1},
		{capacity: 50, keys: 200, maxWeight: 1},
		{capacity: 100, keys: 100, maxWeight: 10},
		{capacity: 100, keys: 30, maxWeight: 120},
		{capacity: math.MaxInt64, keys: 30, maxWeight: 10},
		{capacity: math.MaxInt64, keys: 30, maxWeight: math.MaxInt64},
	} {
		with(build, w.capacity, func(m *model) { w.play(m, uint64(seed), 3000) })
	}
}

func (w workload) play(m *model, seed uint64, steps int) {
	random := rand.New(rand.NewPCG(seed, 1))
	for range steps {
		key := keyOf(min(random.IntN(w.keys), random.IntN(w.keys))) // some keys are hotter
		switch op := random.IntN(100); {
		case op < 40:
			m.set(key, 1+random.Int64N(w.maxWeight)>>random.IntN(3))
		case op < 80:
			m.get(key)
		case op < 85:
			m.peek(key)
		case op < 94:
			m.delete(key)
		case op < 98:
			m.prune()
		default:
			m.all()
		}
	}
	m.all()
}

func checkResize(build factory) {
	// offer gives a backend new keys, and returns how many entries it then holds.
	next, random := 50, rand.New(rand.NewPCG(1, 2))
	offer := func(m *model) int {
		for range 120 {
			m.insist(keyOf(next), 1+random.Int64N(3))
			next++
		}
		m.prune()
		return len(m.held)
	}
	withFull(build, 50, func(m *model) {
		if _, ok := m.backend.(backends.Resizer); !ok {
			return
		}
		for _, capacity := range []int64{10, 1, 200, 30, math.MaxInt64, 7} {
			m.resize(capacity)
			m.prune()
			m.all()
			held := offer(m)
			with(build, capacity, func(built *model) {
				m.require(held+2 >= offer(built)/2, "after Resize it holds %d entries, far fewer than if it had been built so", held)
			})
		}
	})
}

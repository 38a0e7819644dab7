package policy

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

const size = 1000 // the capacity in these tests

// A workload returns the next key.
type workload func() int

func scan(from int) workload {
	return func() int { from++; return from - 1 }
}

func loop(from, keys int) workload {
	next := scan(0)
	return func() int { return from + next()%keys }
}

func uniform(rng *rand.Rand, from, keys int) workload {
	return func() int { return from + rng.IntN(keys) }
}

// echo asks for each key twice, delay keys apart, and never again.
func echo(from, delay int) workload {
	next := scan(0)
	return func() int { i := next(); return from + i/2 + i%2*delay }
}

// replay gets n keys, sets each one that it misses, and returns the hit ratio.
func replay(b *backend[int, int], n int, next workload) float64 {
	return replayWeighted(b, n, next, func(int) int64 { return 1 })
}

func replayWeighted(b *backend[int, int], n int, next workload, weigh func(key int) int64) float64 {
	hits := 0
	for range n {
		if key := next(); b.Get(key) != nil {
			hits++
		} else {
			b.Set(backends.NewEntry(key, 0, weigh(key)))
		}
	}
	return float64(hits) / float64(n)
}

func atLeast(t *testing.T, what string, got, want float64) {
	t.Helper()
	if got < want {
		t.Errorf("%s: hit ratio %.3f, want at least %.3f", what, got, want)
	}
}

// sweep goes up through the keys and back down, again and again.
func sweep(keys int) workload {
	next := scan(0)
	return func() int { i := next() % (2 * keys); return min(i, 2*keys-1-i) }
}

// LRU gets a third of the hits here, and so does any fixed third of the keys.
func TestKeepsPartOfASweepThatTurnsBack(t *testing.T) {
	slow.WithoutRace(t)
	b, keys := newBackend(t, size, ignore), sweep(3*size)
	replay(b, 30*size, keys)
	atLeast(t, "sweep", replay(b, 30*size, keys), 0.22)
}

// The hits while the cache fills show that only recent keys come back. LRU gets 0.5.
func TestLearnsRecencyWhileItFills(t *testing.T) {
	slow.WithoutRace(t)
	const large = 10 * size
	b, keys := newBackend(t, large, ignore), echo(0, large/4)
	replay(b, 2*large, keys)
	atLeast(t, "the first turnover after filling", replay(b, 2*large, keys), 0.45)
}

// Every key is as popular as any other, and the light ones just fit. Ignoring weight gets 0.1.
func TestPrefersLightEntries(t *testing.T) {
	slow.WithoutRace(t)
	b, keys := newBackend(t, size, ignore), uniform(rand.New(rand.NewPCG(1, 2)), 0, 2*size)
	weigh := func(key int) int64 { return 1 + 9*int64(key%2) }
	replayWeighted(b, 20*size, keys, weigh)
	atLeast(t, "mixed weights", replayWeighted(b, 10*size, keys, weigh), 0.3)
}

// LRU gets no hits here. The best possible is size/keys.
func TestKeepsPartOfALoop(t *testing.T) {
	slow.WithoutRace(t)
	for _, start := range starts {
		for _, keys := range []int{size * 11 / 10, 2 * size, 4 * size} {
			b := newBackend(t, size, ignore)
			b.policy.clock.Store(uint32(start))
			replay(b, keys, loop(0, keys))
			atLeast(t, "loop", replay(b, 10*keys, loop(0, keys)), 0.9*size/float64(keys))
		}
	}
}

func TestSurvivesAScan(t *testing.T) {
	slow.WithoutRace(t)
	for name, c := range map[string]struct {
		capacity int64
		weigh    func(int) int64
	}{
		"unweighted":    {size, func(int) int64 { return 1 }},
		"mixed weights": {size * 10, func(key int) int64 { return 1 + int64(key%19) }},
		"huge weights":  {math.MaxInt64, func(int) int64 { return math.MaxInt64 / size }},
	} {
		b := newBackend(t, c.capacity, ignore)
		hot := uniform(rand.New(rand.NewPCG(1, 2)), 0, size/2)
		replayWeighted(b, 10*size, hot, c.weigh)
		replayWeighted(b, 10*size, scan(size), c.weigh)
		atLeast(t, name, replayWeighted(b, size/2, loop(0, size/2), c.weigh), 0.9)
	}
}

// Half of the requests are for as many keys as fit, so the best possible is just
// over 0.5. LRU gets 0.22.
func TestPrefersFrequentKeys(t *testing.T) {
	slow.WithoutRace(t)
	rng := rand.New(rand.NewPCG(1, 2))
	hot, cold := uniform(rng, 0, size), uniform(rng, size, 20*size)
	mix := func() int { return []workload{hot, cold}[rng.IntN(2)]() }
	b := newBackend(t, size, ignore)
	replay(b, 20*size, mix)
	atLeast(t, "mix", replay(b, 50*size, mix), 0.46)
}

func TestFollowsAShiftedWorkingSet(t *testing.T) {
	slow.WithoutRace(t)
	rng := rand.New(rand.NewPCG(1, 2))
	b := newBackend(t, size, ignore)
	// The first set does not fit, so the clock runs and its counts get high.
	replay(b, 100*size, uniform(rng, 0, size*3/2))
	for shift := 1; shift <= 3; shift++ {
		next := uniform(rng, shift*10*size, size*3/4)
		replay(b, 10*size, next)
		atLeast(t, "after a shift", replay(b, 5*size, next), 0.97)
	}
}

// Only a long probation gets the echo's hits, and only a short one the loop's.
func TestProbationGrowsAndShrinks(t *testing.T) {
	slow.WithoutRace(t)
	b := newBackend(t, size, ignore)
	for round := range 2 {
		recent := echo(round*100*size, size/8)
		replay(b, 30*size, recent)
		atLeast(t, "echo", replay(b, 10*size, recent), 0.47)

		cycle := loop(-(round+1)*10*size, size*6/5)
		replay(b, 100*size, cycle)
		atLeast(t, "loop", replay(b, 12*size, cycle), 0.75)
	}
}

func TestDeletedKeyKeepsItsRank(t *testing.T) {
	b := newBackend(t, size, ignore)
	once := scan(size)
	for range 10 {
		replay(b, 10, loop(0, 10))
		replay(b, size/2, once)
	}
	for key := range 10 {
		b.Delete(key)
	}
	replay(b, size/2, once) // takes the room they left
	replay(b, 10, loop(0, 10))
	replay(b, 2*size, once)
	atLeast(t, "reloaded keys", replay(b, 10, loop(0, 10)), 0.8)
}

func TestRefillsAfterBeingEmptied(t *testing.T) {
	b := newBackend(t, size, ignore)
	replay(b, 5*size, loop(0, 2*size))
	for key := range 2 * size {
		b.Delete(key)
	}
	cycle := loop(10*size, 2*size)
	replay(b, 2*size, cycle)
	atLeast(t, "second loop", replay(b, 10*size, cycle), 0.45)
}

func TestOverwriteKeepsThePlace(t *testing.T) {
	b := newBackend(t, size, ignore)
	replay(b, 2*size, scan(0))
	for heavier := range 2 { // in two passes, or making room for one could evict the next
		for key := range 10 {
			b.Set(backends.NewEntry(key, 1, 1+int64(heavier*key%2)))
		}
	}
	replay(b, 2*size, scan(10*size))
	atLeast(t, "overwritten keys", replay(b, 10, loop(0, 10)), 0.9)
}

func TestGhostsFollowTheEntriesHeld(t *testing.T) {
	slow.WithoutRace(t)
	const capacity = 1 << 40
	b := newBackend(t, capacity, ignore)
	keys := scan(0)
	replay(b, size, keys)
	if b.policy.ghosts.sets != nil {
		t.Error("a cache that never filled has ghosts")
	}
	for _, entries := range []int{50, 2000, 200} {
		replayWeighted(b, 30_000, keys, func(int) int64 { return capacity / int64(entries) })
		held, ghosts := b.policy.Index.Len(), len(b.policy.ghosts.sets)*ghostWays
		if ghosts < 2*held || ghosts > 7*held {
			t.Errorf("%d entries have room for %d ghosts", held, ghosts)
		}
	}
}

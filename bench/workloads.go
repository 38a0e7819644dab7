package bench

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Workloads returns four generated traces, the same on every call. Each has 200,000
// requests, in a pattern that some eviction policy is bad at:
//
//   - zipf has 20,000 keys, with exponent 0.99.
//   - scan is zipf, with 5,000 keys read only once in every 25,000 requests.
//   - loop has 5,000 keys in a cycle.
//   - shifting is zipf, with all keys replaced every 25,000 requests.
func Workloads() []Trace {
	const requests, keys = 200_000, 20_000
	popular := newZipf(keys)
	generate := func(name, about string, key func(i uint64, r *rand.Rand) uint64) Trace {
		t := Trace{Name: name, About: about, Keys: make([]uint64, requests)}
		r := rand.New(rand.NewPCG(1, 1))
		for i := range t.Keys {
			t.Keys[i] = key(uint64(i), r)
		}
		return t
	}
	return []Trace{
		generate("zipf", "A few keys are popular, and stay so.",
			func(_ uint64, r *rand.Rand) uint64 { return popular.draw(r) }),
		generate("scan", "Popular keys, broken up by runs of 5,000 keys that are read only once.",
			func(i uint64, r *rand.Rand) uint64 {
				if i%25_000 >= 20_000 {
					return keys + i
				}
				return popular.draw(r)
			}),
		generate("loop", "The same keys in the same order, again and again.",
			func(i uint64, _ *rand.Rand) uint64 { return i % (keys / 4) }),
		generate("shifting", "Popular keys, all replaced by new ones every 25,000 requests.",
			func(i uint64, r *rand.Rand) uint64 { return i/25_000*keys + popular.draw(r) }),
	}
}

// zipf holds the running sum of each rank's popularity. rand.Zipf needs an
// exponent above 1, and real traffic is flatter; 0.99 is the figure YCSB uses.
type zipf []float64

func newZipf(keys int) zipf {
	z, sum := make(zipf, keys), 0.0
	for rank := range z {
		sum += math.Pow(float64(rank+1), -0.99)
		z[rank] = sum
	}
	return z
}

// draw returns a key below len(z). Key 0 is the most popular.
func (z zipf) draw(r *rand.Rand) uint64 {
	rank, _ := slices.BinarySearch(z, r.Float64()*z[len(z)-1])
	return uint64(rank)
}

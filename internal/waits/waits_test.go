package waits

import (
	"math/rand/v2"
	"slices"
	"testing"
)

type running struct{}

func (running) Ended() bool  { return false }
func (running) Wanted() bool { return true }

// Random waits are checked against a plain search of the same graph.
func TestJoinRefusesExactlyTheCycles(t *testing.T) {
	const size = 12
	for seed := range uint64(200) {
		rng, limit := rand.New(rand.NewPCG(seed, 0)), new(Limit)
		var nodes [size]*Node
		for i := range nodes {
			nodes[i] = New(running{})
		}
		nodes[0].Hold(limit)
		var edges [size][size]bool
		var reaches func(from, to int) bool
		reaches = func(from, to int) bool {
			for next, linked := range edges[from] {
				if linked && reaches(next, to) {
					return true
				}
			}
			return from == to
		}
		for range 2 * size {
			from, to := rng.IntN(size), rng.IntN(size)
			cycle := reaches(to, from)
			if refused := nodes[from].Join(t.Context(), nodes[to]) == nil; refused != cycle {
				t.Fatalf("seed %d: %d waiting for %d was refused: %v", seed, from, to, refused)
			}
			edges[from][to] = !cycle
		}
		for i, n := range nodes {
			if got := slices.Contains(n.HoldsUp(), limit); got != (i != 0 && reaches(0, i)) {
				t.Fatalf("seed %d: node %d holds up the limit: %v", seed, i, got)
			}
		}
	}
}

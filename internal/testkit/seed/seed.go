// Package seed makes hashes the same in every run, for tests whose hit ratios would otherwise vary.
package seed

import (
	"math/rand/v2"

	"github.com/cortado-cache/cortado/internal/index"
)

// Hashes seeds the hashes of integers and short strings. Call it before anything is hashed.
func Hashes(n uint64) {
	rng := rand.New(rand.NewPCG(n, n))
	index.Secret = [3]uint64{rng.Uint64(), rng.Uint64(), rng.Uint64()}
}

// Package adaptive is the default backend. A hit takes no lock and allocates
// nothing, and eviction resists scans and loops while following a working set
// that moves. It has no settings and starts no goroutine.
//
// docs/backends.md explains how it chooses what to evict.
package adaptive

import (
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/policy"
)

// New returns an empty backend. It is a [backends.Factory].
//
// Get never blocks and is safe beside any other call; the other methods must be
// called one at a time. Set refuses only an entry heavier than the capacity, so
// any other can be read back at once.
//
// A cache that is given New itself spreads its keys over shards, which are written
// in parallel. One that is given a wrapper around it has a single writer.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	return policy.NewBackend(opts)
}

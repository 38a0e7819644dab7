package memoize

import (
	"context"
	"slices"
	"sync"
)

// A node is a load, or a batch of loads, in the graph of who waits for whom.
// A load's context carries its node, so a call made with that context adds an edge.
//
// Following the contexts alone would miss this: one caller starts A, another
// starts B, and each loader then asks for the other's key. So edges are recorded,
// and searched. Two loaders that close a cycle at once each add their edge before
// they search, so at least one of them finds it.
type node struct {
	table   any // the *table that it belongs to
	key     any // nil for a batch
	batch   bool
	settled func() bool

	mu     sync.Mutex // guards the fields below
	parent edge       // back to the load that started it
	edges  []edge
	urgent chan struct{} // closed when a load of the same table waits for it
}

type edge struct {
	to  *node
	ctx context.Context // once it ends, the wait is over
}

type nodeKey struct{}

// maxAncestors bounds the search in within, which would make deep recursion quadratic.
const maxAncestors = 64

// nodeOf returns the running load or batch that ctx belongs to, or nil.
func nodeOf(ctx context.Context) *node {
	if n, ok := ctx.Value(nodeKey{}).(*node); ok && !n.settled() {
		return n
	}
	return nil
}

func (l *Load[K, V]) node() *node {
	if l.waits.Load() == nil {
		l.waits.CompareAndSwap(nil, &node{
			table:   l.cache.table,
			key:     l.key,
			settled: l.promise.Future().Settled,
			urgent:  make(chan struct{}),
		})
	}
	return l.waits.Load()
}

// within reports whether n, which may be nil, or a load that led to it and still
// waits belongs to t, and whether one is loading key. Edges would show that too,
// unless the load has been revoked: then every call would start another, without end.
func within[K comparable, V any](n *node, t *table[K, V], key K) (nested, cyclic bool) {
	for i := 0; n != nil && i < maxAncestors && !n.settled(); i++ {
		if n.table == any(t) {
			nested = true
			if k, ok := n.key.(K); ok && k == key {
				return true, true
			}
		}
		n.mu.Lock()
		parent := n.parent
		n.mu.Unlock()
		if n = parent.to; n != nil && parent.ctx.Err() != nil {
			break
		}
	}
	return nested, false
}

// waitFor records that n waits for to, until ctx ends. It reports false, and
// records nothing, if to already waits for n. A load that n has just started
// waits for nothing yet.
func (n *node) waitFor(ctx context.Context, to *node, started, nested bool) bool {
	n.link(ctx, to)
	if started {
		to.mu.Lock()
		to.parent = edge{n, ctx}
		to.mu.Unlock()
	} else if to.reaches(n) {
		n.mu.Lock()
		n.edges = slices.DeleteFunc(n.edges, func(e edge) bool { return e.to == to })
		n.mu.Unlock()
		return false
	}
	if nested {
		to.urge()
	}
	return true
}

func (n *node) link(ctx context.Context, to *node) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.edges) == cap(n.edges) {
		n.edges = slices.DeleteFunc(n.edges, func(e edge) bool { return e.to.settled() })
		n.edges = slices.Grow(n.edges, len(n.edges)) // keeps the pruning amortised
	}
	n.edges = append(n.edges, edge{to, ctx})
}

// waitingFor returns the nodes that n is waiting for now.
func (n *node) waitingFor() (nodes []*node) {
	n.mu.Lock()
	edges := slices.Clone(n.edges)
	n.mu.Unlock()
	for _, e := range edges {
		if !e.to.settled() && e.ctx.Err() == nil {
			nodes = append(nodes, e.to)
		}
	}
	return nodes
}

func (n *node) reaches(goal *node) bool {
	visited := make(map[*node]bool)
	for pending := []*node{n}; len(pending) > 0; pending = pending[1:] {
		next := pending[0]
		if next == goal {
			return true
		}
		if !visited[next] {
			visited[next] = true
			pending = append(pending, next.waitingFor()...)
		}
	}
	return false
}

// urge marks n, and the batch that it is in, as holding up another load.
func (n *node) urge() {
	n.mu.Lock()
	if !n.isUrgent() {
		close(n.urgent)
	}
	n.mu.Unlock()
	for _, to := range n.waitingFor() {
		if to.batch {
			to.urge()
		}
	}
}

func (n *node) isUrgent() bool {
	select {
	case <-n.urgent:
		return true
	default:
		return false
	}
}

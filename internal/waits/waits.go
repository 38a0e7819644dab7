// Package waits records who waits for whom: a graph whose nodes are loads, and
// batches of loads, in any number of caches.
//
// It answers two questions. Would this wait close a cycle? And is a holder of a
// limit's turn waiting, by any path, for this node, which must then not wait for a
// turn itself?
//
// A load's context carries its node, so a call made with that context adds an edge.
// Following the contexts alone would miss this: one caller starts A, another starts
// B, and each loader then asks for the other's key. Two loaders that close a cycle
// at once each add their edge before they search, so at least one of them finds it.
//
// Each node has its own lock, and no goroutine holds two. Everything here is safe
// for concurrent use.
package waits

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// Work is what a node stands for.
type Work interface {
	Ended() bool
	Wanted() bool // somebody is waiting for it
}

// A Node is one piece of work in the graph.
type Node struct {
	work Work

	mu       sync.Mutex // guards the fields below
	starter  *Wait      // by the node that began this one, or nil
	out, in  []*Wait
	holds    []*Limit // the limits from which it has had a turn
	holdsUp  []*Limit // the limits whose turns are held by nodes that wait for it
	watchers []Watcher
	batch    *Batch // the batch that it is in, or nil
	counted  bool   // in that batch's wanted
}

// A Watcher hears that a node has ended, or that what Wanted or HoldsUp say may have changed.
type Watcher interface{ Review() }

// New returns a node for work.
func New(work Work) *Node { return &Node{work: work} }

// Key is the context key under which a load's context has its *Node.
type Key struct{}

// Of returns the running node that ctx belongs to, or nil.
func Of(ctx context.Context) *Node {
	if n, ok := ctx.Value(Key{}).(*Node); ok && !n.Ended() {
		return n
	}
	return nil
}

// Ended reports whether n's work is over.
func (n *Node) Ended() bool { return n.work.Ended() }

// Wanted reports whether anybody is waiting for n's work.
func (n *Node) Wanted() bool { return n.work.Wanted() }

// Watch tells w of every later change to n.
func (n *Node) Watch(w Watcher) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.watchers = append(slices.Clip(n.watchers), w)
}

// Unwatch undoes Watch.
func (n *Node) Unwatch(w Watcher) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if i := slices.Index(n.watchers, w); i >= 0 {
		n.watchers = slices.Concat(n.watchers[:i], n.watchers[i+1:]) // notify may be reading the old
	}
}

// Changed must be called when n's work ends, and when it starts or stops being wanted.
func (n *Node) Changed() {
	n.mu.Lock()
	batch, change := n.batch, false
	if n.Ended() { // so that nothing which keeps the node keeps its neighbours
		n.starter = nil
		n.out = nil
		n.in = nil
		n.batch = nil
	} else if batch != nil {
		change = n.recountLocked()
	}
	n.mu.Unlock()
	n.notify()
	if change {
		batch.notify()
	}
}

func (n *Node) notify() {
	n.mu.Lock()
	watchers := n.watchers
	n.mu.Unlock()
	for _, w := range watchers {
		w.Review()
	}
}

// A Wait is an edge: one node waiting for another.
type Wait struct {
	from, to *Node
	ctx      context.Context // once it ends, the wait is over
	givenUp  atomic.Bool
}

// SetGivenUp says that the waiter has left, or has come back. w may be nil.
func (w *Wait) SetGivenUp(givenUp bool) {
	if w != nil {
		w.givenUp.Store(givenUp)
	}
}

func (w *Wait) over() bool {
	return w.givenUp.Load() || w.to.Ended() || w.from.Ended() || w.ctx.Err() != nil
}

// Start records that n has begun the work to, and waits for it until ctx ends.
func (n *Node) Start(ctx context.Context, to *Node) *Wait {
	w := n.link(ctx, to)
	to.mu.Lock()
	to.starter = w
	to.mu.Unlock()
	to.HoldUp(n.passesOn())
	return w
}

// Join records that n waits for to, until ctx ends. It returns nil, and records
// nothing, if to already waits for n.
func (n *Node) Join(ctx context.Context, to *Node) *Wait {
	w := n.link(ctx, to)
	if reaches(to, n) {
		w.SetGivenUp(true)
		return nil
	}
	to.HoldUp(n.passesOn())
	return w
}

// Starters yields n's work, and then that of each node which began the last and
// still waits for it. It stops at 64, since more would make deep recursion quadratic.
func (n *Node) Starters(yield func(Work) bool) {
	for range 64 {
		if !yield(n.work) {
			return
		}
		n.mu.Lock()
		w := n.starter
		n.mu.Unlock()
		if w == nil || w.over() {
			return
		}
		n = w.from
	}
}

func (n *Node) link(ctx context.Context, to *Node) *Wait {
	w := &Wait{from: n, to: to, ctx: ctx}
	n.add(&n.out, w)
	to.add(&to.in, w)
	return w
}

// add appends w to one of n's lists of edges, which it prunes as it grows.
func (n *Node) add(list *[]*Wait, w *Wait) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.Ended() {
		return
	}
	if len(*list) == cap(*list) { // into a new slice, since a search may be reading the old
		live := slices.DeleteFunc(slices.Clone(*list), (*Wait).over)
		*list = slices.Grow(live, len(live))
	}
	*list = append(*list, w)
}

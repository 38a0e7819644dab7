package waits

import (
	"context"
	"sync/atomic"
)

// A Batch is the node of one call that loads many keys. Each of their loads waits
// for it, and it is wanted while any of them is.
type Batch struct {
	Node
	ctx    context.Context
	wanted atomic.Int64 // members that are
}

// batchWork is a Batch as the Work of its own node.
type batchWork Batch

func (b *batchWork) Ended() bool  { return b.ctx.Err() != nil }
func (b *batchWork) Wanted() bool { return b.wanted.Load() > 0 }

// NewBatch returns a batch that ends with ctx. The caller must then call Changed.
func NewBatch(ctx context.Context) *Batch {
	b := &Batch{ctx: ctx}
	b.work = (*batchWork)(b)
	return b
}

// Add makes member wait for b.
func (b *Batch) Add(member *Node) {
	member.link(b.ctx, &b.Node)
	member.mu.Lock()
	if !member.Ended() {
		member.batch = b
		member.recountLocked()
	}
	member.mu.Unlock()
	b.HoldUp(member.passesOn())
}

// recountLocked brings the count of n's batch up to date, and reports whether that
// changed whether the batch is wanted.
func (n *Node) recountLocked() bool {
	if n.counted == n.Wanted() {
		return false
	}
	n.counted = !n.counted
	if n.counted {
		return n.batch.wanted.Add(1) == 1
	}
	return n.batch.wanted.Add(-1) == 0
}

package policy

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// A word is an entry's Usage field: a usage in the high bits, and a place in the low.
// The place is inMain, or else a stamp that ties the entry to its marker in probation.
type word uint32

const (
	placeBits = 6
	placeMask = 1<<placeBits - 1
	inMain    = 0
	aside     = placeMask // in neither, and so nobody's victim
	maxStamp  = aside - 1
)

func newWord(u usage, place uint32) word { return word(u)<<placeBits | word(place) }

func (w word) usage() usage  { return usage(w >> placeBits) }
func (w word) place() uint32 { return uint32(w & placeMask) }

func wordOf(e *entry.Header) word {
	return word(atomic.LoadUint32(&e.Usage))
}

func setWord(e *entry.Header, w word) { atomic.StoreUint32(&e.Usage, uint32(w)) }

// A marker stands for an entry in probation's queue.
//
// It names the entry by hash, and not by pointer. So an overwrite has nothing to
// relink, a removal has nothing to unlink, and the queue keeps no value alive. The
// marker of a removed entry is void, and is thrown away when it is next met. If the
// key has come back, its new stamp tells the two markers apart. One time in 62 the
// stamps are equal, and the key is only judged early.
type marker struct {
	hash   uint32
	joined word // the entry's, when it joined
}

// probation is a first-in, first-out queue of entries that knows its weight.
type probation struct {
	index  *index.Index
	len    int // entries, which is fewer than markers if some are void
	weight int64
	stamp  uint32 // the latest

	// The queue is tidied followed by rest. tidied is empty unless tidy is under way.
	tidied, rest ring
	tidying      bool
}

// join returns the word for an entry that joins the back of the queue with usage u.
func (q *probation) join(e *entry.Header, u usage) word {
	q.stamp = q.stamp%maxStamp + 1
	w := newWord(u, q.stamp)
	q.rest.push(marker{e.Hash, w})
	q.len++
	q.weight += e.Weight()
	return w
}

// leave takes e out of the queue. Its marker becomes void when its place changes
// or it leaves the index.
func (q *probation) leave(e *entry.Header) {
	q.len--
	q.weight -= e.Weight()
}

// oldest returns the entry at the front and its usage on joining, or nil.
func (q *probation) oldest() (*entry.Header, usage) {
	for r := q.front(); r.len > 0; r = q.front() {
		t := r.first()
		if e := q.holder(t); e != nil {
			return e, t.joined.usage()
		}
		r.pop()
	}
	return nil, 0
}

// dropOldest throws away the marker that oldest has just returned.
func (q *probation) dropOldest() { q.front().pop() }

func (q *probation) front() *ring {
	if q.tidied.len > 0 {
		return &q.tidied
	}
	return &q.rest
}

func (q *probation) holder(t marker) *entry.Header {
	return q.index.FindHash(t.hash, placeMask, t.joined.place())
}

// tidy throws away a few void markers, once they outnumber the others.
func (q *probation) tidy() {
	const step = 8 // more than a write adds, on average
	if !q.tidying && q.rest.len <= 2*q.len+step {
		return
	}
	for range min(step, q.rest.len) {
		t := q.rest.pop()
		if q.holder(t) != nil {
			q.tidied.push(t)
		}
	}
	q.tidying = q.rest.len > 0
	if !q.tidying {
		q.rest, q.tidied = q.tidied, ring{}
	}
}

// ring is a queue of markers that grows and shrinks by halves.
type ring struct {
	items      []marker // a power of two long
	start, len int
}

func (r *ring) at(i int) *marker { return &r.items[(r.start+i)&(len(r.items)-1)] }

func (r *ring) first() marker { return r.items[r.start] }

func (r *ring) push(t marker) {
	if r.len == len(r.items) {
		r.resize(max(8, 2*r.len))
	}
	*r.at(r.len) = t
	r.len++
}

func (r *ring) pop() marker {
	t := r.first()
	r.start = (r.start + 1) & (len(r.items) - 1)
	r.len--
	if r.len < len(r.items)/4 && len(r.items) > 32 {
		r.resize(len(r.items) / 2)
	}
	return t
}

func (r *ring) resize(size int) {
	items := make([]marker, size)
	for i := range r.len {
		items[i] = *r.at(i)
	}
	r.items, r.start = items, 0
}

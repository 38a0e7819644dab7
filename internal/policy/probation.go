package policy

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// A word is an entry's Usage field: a usage in the high bits, and a place in the low.
// The place is inMain, or else a stamp that ties the entry to its ticket in probation.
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

func wordOf[K comparable, V any](e *entry.Entry[K, V]) word {
	return word(atomic.LoadUint32(&entry.HeadOf(e).Usage))
}

// A ticket stands for an entry in probation's queue.
//
// It names the entry by hash, and not by pointer. So an overwrite has nothing to
// relink, a removal has nothing to unlink, and the queue keeps no value alive. The
// ticket of a removed entry is void, and is thrown away when it is next met. If the
// key has come back, its new stamp tells the two tickets apart. One time in 62 the
// stamps are equal, and the key is only judged early.
type ticket struct {
	hash   uint32
	joined word // the entry's, when it joined
}

// probation is a first-in, first-out queue of entries that knows its weight.
type probation[K comparable, V any] struct {
	index  *index.Index[K, V]
	len    int // entries, which is fewer than tickets if some are void
	weight int64
	stamp  uint32 // the latest

	// The queue is tidied followed by rest. tidied is empty unless tidy is under way.
	tidied, rest ring
	tidying      bool
}

// join returns the word for an entry that joins the back of the queue with usage u.
func (q *probation[K, V]) join(e *entry.Entry[K, V], u usage) word {
	q.stamp = q.stamp%maxStamp + 1
	w := newWord(u, q.stamp)
	q.rest.push(ticket{entry.HeadOf(e).Hash, w})
	q.len++
	q.weight += e.Weight()
	return w
}

// leave takes e out of the queue. Its ticket becomes void when its place changes
// or it leaves the index.
func (q *probation[K, V]) leave(e *entry.Entry[K, V]) {
	q.len--
	q.weight -= e.Weight()
}

// oldest returns the entry at the front and its usage on joining, or nil.
func (q *probation[K, V]) oldest() (*entry.Entry[K, V], usage) {
	for r := q.front(); r.len > 0; r = q.front() {
		t := r.first()
		if e := q.holder(t); e != nil {
			return e, t.joined.usage()
		}
		r.pop()
	}
	return nil, 0
}

// dropOldest throws away the ticket that oldest has just returned.
func (q *probation[K, V]) dropOldest() { q.front().pop() }

func (q *probation[K, V]) front() *ring {
	if q.tidied.len > 0 {
		return &q.tidied
	}
	return &q.rest
}

func (q *probation[K, V]) holder(t ticket) *entry.Entry[K, V] {
	return q.index.FindHash(t.hash, placeMask, t.joined.place())
}

// tidy throws away a few void tickets, once they outnumber the others.
func (q *probation[K, V]) tidy() {
	const step = 8 // more than a write adds, on average
	if !q.tidying && q.rest.len <= 2*q.len+step {
		return
	}
	for range min(step, q.rest.len) {
		if t := q.rest.pop(); q.holder(t) != nil {
			q.tidied.push(t)
		}
	}
	if q.tidying = q.rest.len > 0; !q.tidying {
		q.rest, q.tidied = q.tidied, ring{}
	}
}

// ring is a queue of tickets that grows and shrinks by halves.
type ring struct {
	items     []ticket // a power of two long
	head, len int
}

func (r *ring) at(i int) *ticket { return &r.items[(r.head+i)&(len(r.items)-1)] }

func (r *ring) first() ticket { return r.items[r.head] }

func (r *ring) push(t ticket) {
	if r.len == len(r.items) {
		r.resize(max(8, 2*r.len))
	}
	*r.at(r.len) = t
	r.len++
}

func (r *ring) pop() ticket {
	t := r.first()
	r.head = (r.head + 1) & (len(r.items) - 1)
	if r.len--; r.len < len(r.items)/4 && len(r.items) > 32 {
		r.resize(len(r.items) / 2)
	}
	return t
}

func (r *ring) resize(size int) {
	items := make([]ticket, size)
	for i := range r.len {
		items[i] = *r.at(i)
	}
	r.items, r.head = items, 0
}

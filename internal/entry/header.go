package entry

import (
	"math"
	"sync/atomic"
)

// Header is the part of an entry that does not depend on its types. Times are
// nanoseconds on the cache's clock.
//
// Whoever makes an entry fills its header in before storing it. From then on only the
// deadline, Usage and the notes change, and each of those changes atomically.
//
// They are not of the atomic types, because those cannot be given a first value
// without an atomic store, which stalls on newly allocated memory.
type Header struct {
	_       [0]atomic.Int64 // aligns expires on 32-bit systems
	expires int64           // the deadline, or Ended
	Written int64
	extra   atomic.Pointer[extra] // nil for a plain value of weight 1

	Usage uint32 // the eviction policy's record of how the entry is used
	Hash  uint32 // of the key
}

// extra is what an entry has if it has a weight, a cost or notes.
type extra struct {
	weight int64
	kind   Kind
	costed bool // cost is kept, even if it is unknown so far
	cost   Cost
	notes  atomic.Pointer[Notes]
}

// A Kind says what sort of result an entry holds.
type Kind uint8

// The kinds.
const (
	Value   Kind = iota
	Failure      // an error, which takes room as a value does
	Apart        // an error that is kept apart from the policy, and takes no room
)

// attach gives h an extra that was allocated with it, and returns h.
func (h *Header) attach(x *extra) *Header {
	h.extra.Store(x)
	return h
}

// needExtra returns h's extra, which it makes if there is none.
func (h *Header) needExtra() *extra {
	if h.extra.Load() == nil {
		h.extra.CompareAndSwap(nil, &extra{weight: 1})
	}
	return h.extra.Load()
}

// Kind returns the entry's kind.
func (h *Header) Kind() Kind {
	if x := h.extra.Load(); x != nil {
		return x.kind
	}
	return Value
}

// IsValue reports whether the entry holds a value, and not an error.
func (h *Header) IsValue() bool { return h.Kind() == Value }

// SetKind sets the kind of an entry that has not been stored.
func (h *Header) SetKind(kind Kind) { h.needExtra().kind = kind }

// Weight returns the entry's weight, which is at least 1.
func (h *Header) Weight() int64 {
	if x := h.extra.Load(); x != nil {
		return x.weight
	}
	return 1
}

// SetWeight sets the weight of an entry that has not been stored. Below 1 counts as 1.
func (h *Header) SetWeight(weight int64) {
	if weight > 1 {
		h.needExtra().weight = weight
	}
}

// Ended is what Expires returns after End. It is earlier than every reading of any clock.
const Ended = math.MinInt64

// SetTimes dates an entry that has not been stored.
func (h *Header) SetTimes(written, expires int64) {
	h.Written = written
	h.expires = expires
}

// Expires returns the time from which the entry is not fresh.
func (h *Header) Expires() int64 { return atomic.LoadInt64(&h.expires) }

// SetExpires moves the deadline.
func (h *Header) SetExpires(at int64) { atomic.StoreInt64(&h.expires, at) }

// SwapExpires moves the deadline if it is still old, and reports whether it was.
func (h *Header) SwapExpires(old, at int64) bool {
	return atomic.CompareAndSwapInt64(&h.expires, old, at)
}

// End expires the entry for every reader, as of the given time.
//
// Moving the deadline to the present would not do that. A reader may compare it with
// an earlier reading of the clock, such as the one that a coarse clock shares.
func (h *Header) End(at int64) {
	h.Amend(func(n *Notes) { n.Limit = at })
	h.SetExpires(Ended)
}

// Deadline is like Expires, but for an entry that was ended it returns when.
func (h *Header) Deadline() int64 {
	if expires := h.Expires(); expires != Ended {
		return expires
	}
	return h.Notes().Limit
}

// A Cost is how long an entry took to load and when, in the default policy's terms.
type Cost struct {
	Grade uint8 // 0 if it is unknown
	Tick  uint16
}

// KeepCost makes an entry that has not been stored keep the Cost that it is given.
func (h *Header) KeepCost() { h.needExtra().costed = true }

// Cost returns the entry's cost, or the zero Cost.
func (h *Header) Cost() Cost {
	if x := h.extra.Load(); x != nil {
		return x.cost
	}
	return Cost{}
}

// SetCost sets the cost of an entry that has not been stored, if it keeps one.
func (h *Header) SetCost(cost Cost) {
	if x := h.extra.Load(); x != nil && x.costed {
		x.cost = cost
	}
}

// Varies reports whether the entry has a weight other than 1, or keeps a Cost.
func (h *Header) Varies() bool {
	x := h.extra.Load()
	return x != nil && (x.costed || x.weight != 1)
}

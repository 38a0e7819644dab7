// Package entry defines the record that a cache stores for each key.
//
// An entry has no links to other entries, since the index and the queues are kept
// beside them. With 8-byte keys and values it takes 48 bytes. What only some
// entries need is in an Extra, and what very few need is in Notes.
//
// Backends outside this module see only the methods of Entry. The rest is reached
// through the functions here.
package entry

import "sync/atomic"

// Entry is one stored result.
type Entry[K comparable, V any] struct {
	head  Head
	key   K
	value V
}

// Head is the part of an entry that does not depend on its types. Times are
// nanoseconds on the cache's clock.
//
// The fields that change are not of the atomic types, because those cannot be given
// a first value without an atomic store, which stalls on newly allocated memory.
type Head struct {
	_       [0]atomic.Int64 // aligns expires on 32-bit systems
	expires int64
	Written int64
	extra   atomic.Pointer[Extra] // nil for a plain value of weight 1

	// Usage is the default policy's record of how the entry is used. Once the entry
	// is stored, it must be read and written atomically.
	Usage uint32
	Hash  uint32 // of the key; set before the entry is stored
}

// Extra is what an entry has if it is weighted or timed, has Notes or is a failure.
type Extra struct {
	weight        int64
	failed, apart bool
	timed         bool // cost is kept
	cost          Cost
	notes         atomic.Pointer[Notes]
}

// New returns an entry. A weight below 1 counts as 1.
func New[K comparable, V any](key K, value V, weight int64) *Entry[K, V] {
	if weight <= 1 {
		return &Entry[K, V]{key: key, value: value}
	}
	return NewFull(key, value, weight, nil, false)
}

// NewFull is New for an entry that has notes from the start, or is timed and so has
// a Cost. notes may be nil. The entry and its Extra are one allocation.
func NewFull[K comparable, V any](key K, value V, weight int64, notes *Notes, timed bool) *Entry[K, V] {
	both := &struct {
		Extra
		Entry[K, V]
	}{Extra{weight: max(weight, 1), timed: timed}, Entry[K, V]{key: key, value: value}}
	both.head.extra.Store(&both.Extra)
	if notes != nil {
		both.failed = notes.Err != nil
		both.notes.Store(notes)
	}
	return &both.Entry
}

// Key returns the entry's key, which never changes.
func (e *Entry[K, V]) Key() K { return e.key }

// Value returns the entry's value, which never changes.
func (e *Entry[K, V]) Value() V { return e.value }

// Weight returns the entry's weight, which is at least 1 and never changes.
func (e *Entry[K, V]) Weight() int64 {
	if extra := e.head.extra.Load(); extra != nil {
		return extra.weight
	}
	return 1
}

// Expiry orders the entries of one cache by deadline: the smaller expires first.
// It is safe for concurrent use.
func (e *Entry[K, V]) Expiry() int64 { return e.head.Expires() }

// HeadOf returns e's bookkeeping.
func HeadOf[K comparable, V any](e *Entry[K, V]) *Head { return &e.head }

// Begin dates an entry that no other goroutine has seen.
func (h *Head) Begin(written, expires int64) { h.Written, h.expires = written, expires }

// Expires returns the deadline.
func (h *Head) Expires() int64 { return atomic.LoadInt64(&h.expires) }

// Move changes the deadline if it is still old, and reports whether it was.
func (h *Head) Move(old, to int64) bool { return atomic.CompareAndSwapInt64(&h.expires, old, to) }

// Expire changes the deadline.
func (h *Head) Expire(at int64) { atomic.StoreInt64(&h.expires, at) }

// IsValue reports whether the entry holds a value, and not a remembered failure.
func (h *Head) IsValue() bool {
	extra := h.extra.Load()
	return extra == nil || !extra.failed
}

// SetApart marks a new failure as one that takes none of the cache's capacity.
func (h *Head) SetApart() { h.extra.Load().apart = true }

// IsApart reports whether SetApart was called.
func (h *Head) IsApart() bool {
	extra := h.extra.Load()
	return extra != nil && extra.apart
}

// A Cost is how long an entry took to load and when, in the default policy's terms.
type Cost struct {
	Grade uint8 // 0 if it is unknown
	Tick  uint16
}

// Cost returns the entry's cost, or the zero Cost.
func (h *Head) Cost() Cost {
	if extra := h.extra.Load(); extra != nil {
		return extra.cost
	}
	return Cost{}
}

// SetCost sets the cost of an entry that has not been stored, if it is timed.
func (h *Head) SetCost(cost Cost) {
	if extra := h.extra.Load(); extra != nil && extra.timed {
		extra.cost = cost
	}
}

// Varies reports whether the entry has a weight other than 1, or a Cost.
func (h *Head) Varies() bool {
	extra := h.extra.Load()
	return extra != nil && (extra.timed || extra.weight != 1)
}

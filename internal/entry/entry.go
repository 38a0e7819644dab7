// Package entry defines the record that a cache stores for each key.
//
// The key, the value, the expiry bookkeeping and the default backend's
// bookkeeping share one allocation, so that a hit follows one pointer. Backends
// outside this module see only the methods; the rest is reached through the
// functions here.
package entry

import "sync/atomic"

// Entry is one stored result. What a hit reads is kept together, from life.expires
// to policy.Usage. With 8-byte keys and values it fills the 96-byte size class exactly.
type Entry[K comparable, V any] struct {
	weight int64
	life   Life
	key    K
	value  V
	policy Policy
	// slot is the entry's place in the expiry heap, counted from 1, or one of
	// the negative marks that memoize defines.
	slot   int32
	queue  Links[K, V]
	expiry Links[K, V]
}

// Policy is the default backend's record of how an entry is used.
type Policy struct {
	Usage  atomic.Uint32 // how often and how lately; written by readers, without a lock
	Joined uint32        // Usage on joining probation, or 0 in the main queue; the writer's
	Hash   uint32        // of the key; the writer's
}

// Life is memoize's record of an entry's time. Times are on the cache's timeline.
type Life struct {
	Written int64
	_       [0]atomic.Int64 // aligns expires on 32-bit systems
	expires int64
	Extra   atomic.Pointer[Extra] // nil for a plain value
}

// Begin dates an entry that no other goroutine has seen. An atomic store would
// stall until the new entry's memory had reached the processor.
func (l *Life) Begin(written, expires int64) { l.Written, l.expires = written, expires }

// Expires returns the deadline.
func (l *Life) Expires() int64 { return atomic.LoadInt64(&l.expires) }

// Move changes the deadline if it is still old, and reports whether it was.
func (l *Life) Move(old, to int64) bool { return atomic.CompareAndSwapInt64(&l.expires, old, to) }

// Expire changes the deadline.
func (l *Life) Expire(at int64) { atomic.StoreInt64(&l.expires, at) }

// Extra holds what few entries need. It is replaced, never changed.
type Extra struct {
	Err   error // the stored result is this failure
	Tags  []string
	Limit int64 // with idle expiry, the time that use cannot extend the entry past

	Reloading bool // a load that would replace the entry is in flight

	// The reloads that have failed since the entry was written.
	Failures int
	FailedAt int64
	LastErr  error
}

// New returns an entry. A weight below 1 counts as 1.
func New[K comparable, V any](key K, value V, weight int64) *Entry[K, V] {
	return &Entry[K, V]{key: key, value: value, weight: max(weight, 1)}
}

// Key returns the entry's key, which never changes.
func (e *Entry[K, V]) Key() K { return e.key }

// Value returns the entry's value, which never changes.
func (e *Entry[K, V]) Value() V { return e.value }

// Weight returns the entry's weight, which is at least 1 and never changes.
func (e *Entry[K, V]) Weight() int64 { return e.weight }

// Expiry orders the entries of one cache by deadline: the smaller expires first.
// It is safe for concurrent use.
func (e *Entry[K, V]) Expiry() int64 { return e.life.Expires() }

// PolicyOf returns the part of e that belongs to the default backend.
func PolicyOf[K comparable, V any](e *Entry[K, V]) *Policy { return &e.policy }

// LifeOf returns the part of e that belongs to memoize.
func LifeOf[K comparable, V any](e *Entry[K, V]) *Life { return &e.life }

// SlotOf returns e's place in memoize's expiry queue.
func SlotOf[K comparable, V any](e *Entry[K, V]) *int32 { return &e.slot }

// Package index is a hash table of entries, for any number of readers and one writer.
//
// It resizes a little at each write, so no write pays for the whole table. The
// writer fills the next table out of the readers' sight, repeats there any change
// to a bucket that it has already copied, and publishes it when it is complete.
// A reader still in the old table sees the index as it was at that moment.
//
// Entries lie in the order of their hashes, so the index can be read a [Part] at a
// time, with writes and resizes in between.
//
// xsync.Map was rejected. It reads about as fast, but it serves many writers, so
// it locks to write and copies its whole table at once; and it allocates a node
// with a second copy of each key, which makes it three times the size.
package index

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Loads are in entries for each bucket of seven slots.
const (
	maxLoad = 5   // beyond it, searches for absent keys get long
	newLoad = 3.5 // after a resize
	minLoad = 1

	copyStep = 32 // the buckets that one write copies during a resize
)

// CacheLine is padding. It keeps what readers load apart from what a writer keeps changing.
type CacheLine [64]byte

// Index finds entries by key. Find is safe beside any call. The other methods
// are the writer's, and must be called one at a time.
type Index[K comparable, V any] struct {
	current atomic.Pointer[table[K, V]]
	_       CacheLine

	len    int
	next   *table[K, V] // nil unless a resize is under way
	copied int          // the buckets of current whose entries are in next
}

// Init makes x ready for hashes that all begin with the same shift bits, as those
// of one shard do.
func (x *Index[K, V]) Init(shift uint8) { x.current.Store(newTable[K, V](1, shift)) }

// Clear empties x in one step, and returns an index of what it held.
func (x *Index[K, V]) Clear() *Index[K, V] {
	old, t := &Index[K, V]{len: x.len}, x.current.Load()
	old.current.Store(t)
	x.Init(t.shift)
	x.len, x.next, x.copied = 0, nil, 0
	return old
}

// Len returns the number of entries.
func (x *Index[K, V]) Len() int { return x.len }

// Find returns the entry for key, or nil.
func (x *Index[K, V]) Find(key K, hash uint32) *entry.Entry[K, V] {
	t := x.current.Load()
	i := t.home(hash)
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			if e := b.entries[firstSlot(m)].Load(); e != nil && e.Key() == key {
				return e
			}
		}
		if meta>>passedShift == 0 {
			break
		}
		i = t.after(i)
	}
	return nil
}

// Prefetch brings the start of a search for hash into the processor's cache.
func (x *Index[K, V]) Prefetch(hash uint32) {
	t := x.current.Load()
	t.buckets[t.home(hash)].meta.Load()
}

// FindHash returns an entry that has this hash, and whose Usage has the bits want
// under mask, or nil.
func (x *Index[K, V]) FindHash(hash, mask, want uint32) *entry.Entry[K, V] {
	t := x.current.Load()
	i := t.home(hash)
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			e := b.entries[firstSlot(m)].Load()
			if h := entry.HeadOf(e); h.Hash == hash && atomic.LoadUint32(&h.Usage)&mask == want {
				return e
			}
		}
		if meta>>passedShift == 0 {
			break
		}
		i = t.after(i)
	}
	return nil
}

// Add stores e, whose key must be absent.
func (x *Index[K, V]) Add(e *entry.Entry[K, V]) {
	if x.current.Load().add(e) < x.copied {
		x.next.add(e)
	}
	x.len++
	x.resize()
}

// Replace puts e in the place of old, with no moment at which the key is absent.
// With a nil old it is Add.
func (x *Index[K, V]) Replace(old, e *entry.Entry[K, V]) {
	if old == nil {
		x.Add(e)
	} else if x.current.Load().replace(old, e) < x.copied {
		x.next.replace(old, e)
	}
}

// Remove takes out e, which must be present.
func (x *Index[K, V]) Remove(e *entry.Entry[K, V]) {
	if x.current.Load().remove(e) < x.copied {
		x.next.remove(e)
	}
	x.len--
	x.resize()
}

// resize starts or continues a resize, if one is due. It ends within one write
// for each copyStep buckets, long before either table could fill.
func (x *Index[K, V]) resize() {
	t := x.current.Load()
	buckets := t.buckets
	if x.next == nil {
		if x.len <= maxLoad*len(buckets) && (x.len >= minLoad*len(buckets) || len(buckets) <= copyStep) {
			return
		}
		x.next = newTable[K, V](int(float64(x.len)/newLoad)+1, t.shift)
	}
	for end := min(x.copied+copyStep, len(buckets)); x.copied < end; x.copied++ {
		for slot := range slots {
			if e := buckets[x.copied].entries[slot].Load(); e != nil {
				x.next.add(e)
			}
		}
	}
	if x.copied == len(buckets) {
		x.current.Store(x.next)
		x.next, x.copied = nil, 0
	}
}

// Package index is a hash table of entries, for any number of readers and one writer.
//
// It resizes a little at each write, so no write pays for the whole table. The
// writer fills the next table out of the readers' sight, repeats there any change
// to a bucket that it has already copied, and publishes it when it is complete.
// A reader still in the old table sees the index as it was at that moment.
//
// Entries lie in the order of their hashes, so the index can be read a [Range] at a
// time, with writes and resizes in between.
//
// xsync.Map was rejected. It reads about as fast, but it serves many writers, so
// it locks to write and copies its whole table at once; and it allocates a node
// with a second copy of each key, which makes it three times the size.
package index

import (
	"math/bits"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Loads are in entries for each bucket of seven slots.
const (
	maxLoad  = 5   // beyond it, searches for absent keys get long
	newLoad  = 3.5 // after a resize
	fullLoad = 4.6 // with as many entries as are expected
	minLoad  = 1

	copyStep = 32 // the buckets that one write copies during a resize
)

// CacheLine is padding. It keeps what readers load apart from what a writer keeps changing.
type CacheLine [64]byte

// Index finds the entries whose hashes are in one range. Find, FindHash, Holds, Prefetch and
// Range are safe beside any call. The other methods are the writer's, and must be called
// one at a time.
type Index struct {
	current atomic.Pointer[table]
	_       CacheLine

	hashes   Range
	len      int
	expected int64  // see Expect
	next     *table // nil unless a resize is under way
	copied   int    // the buckets of current whose entries are in next
}

// Init makes x ready for the hashes in a range from RangeOf, with room for so many entries.
func (x *Index) Init(hashes Range, entries int) {
	x.hashes = hashes
	depth := uint8(bits.LeadingZeros32(hashes.Last - hashes.First))
	x.current.Store(newTable(x.bucketsFor(entries), depth))
}

// Expect tells x about how many entries it will have at most. It then does not grow to a
// size that it would never fill. It can still hold more.
func (x *Index) Expect(entries int64) { x.expected = entries }

// bucketsFor returns the size of a new table that begins with so many entries.
func (x *Index) bucketsFor(entries int) int {
	buckets := float64(entries) / newLoad
	if int64(entries) <= x.expected {
		buckets = min(buckets, float64(x.expected)/fullLoad)
	}
	return int(buckets) + 1
}

// Clear empties x in one step, and returns an index of what it held.
func (x *Index) Clear() *Index {
	old := &Index{hashes: x.hashes, len: x.len}
	old.current.Store(x.current.Load())
	x.current.Store(newTable(1, old.current.Load().depth))
	x.len = 0
	x.next = nil
	x.copied = 0
	return old
}

// Len returns the number of entries.
func (x *Index) Len() int { return x.len }

// Find returns the entry with this hash that isKey accepts, or nil.
func (x *Index) Find(hash uint32, isKey func(*entry.Header) bool) *entry.Header {
	t := x.current.Load()
	i := t.home(hash)
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			if e := b.entries[firstSlot(m)].Load(); e != nil && e.Hash == hash && isKey(e) {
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

// Holds reports whether x has this very entry, which may be nil.
func (x *Index) Holds(e *entry.Header) bool {
	return e != nil && x.Find(e.Hash, func(other *entry.Header) bool { return other == e }) != nil
}

// Prefetch brings the start of a search for hash into the processor's cache.
func (x *Index) Prefetch(hash uint32) {
	t := x.current.Load()
	t.buckets[t.home(hash)].meta.Load()
}

// FindHash returns an entry that has this hash, and whose Usage has the bits want under
// mask, or nil. It is Find without the call for each entry, which hits and evictions notice.
// With a mask of 0 it does not read Usage, which another backend may guard with a lock.
func (x *Index) FindHash(hash, mask, want uint32) *entry.Header {
	t := x.current.Load()
	i := t.home(hash)
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			e := b.entries[firstSlot(m)].Load()
			if e == nil || e.Hash != hash {
				continue
			}
			if mask == 0 || atomic.LoadUint32(&e.Usage)&mask == want {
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
func (x *Index) Add(e *entry.Header) {
	bucket := x.current.Load().add(e)
	if bucket < x.copied {
		x.next.add(e)
	}
	x.len++
	x.resize(x.len > maxLoad*len(x.current.Load().buckets))
}

// Replace puts e in the place of old, with no moment at which the key is absent.
// With a nil old it is Add.
func (x *Index) Replace(old, e *entry.Header) {
	if old == nil {
		x.Add(e)
		return
	}
	bucket := x.current.Load().replace(old, e)
	if bucket < x.copied {
		x.next.replace(old, e)
	}
}

// Remove takes out e, which must be present.
func (x *Index) Remove(e *entry.Header) {
	bucket := x.current.Load().remove(e)
	if bucket < x.copied {
		x.next.remove(e)
	}
	x.len--
	buckets := len(x.current.Load().buckets)
	x.resize(x.len < minLoad*buckets && buckets > copyStep)
}

// resize continues a resize, or starts one if it is due. It ends within one write for each
// copyStep buckets, and the next table has room for all of those to be additions.
func (x *Index) resize(due bool) {
	if due || x.next != nil {
		x.copySome()
	}
}

func (x *Index) copySome() {
	t := x.current.Load()
	buckets := t.buckets
	if x.next == nil {
		x.next = newTable(x.bucketsFor(x.len+len(buckets)/copyStep), t.depth)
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

package adaptive

import (
	"hash/maphash"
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

// cacheLine keeps what readers load apart from what the writer keeps changing.
type cacheLine [64]byte

// index finds entries by key, for any number of readers and one writer.
//
// It resizes a little at each write, so no write pays for the whole table. The
// writer fills next out of the readers' sight, repeats there any change to a
// bucket that it has already copied, and publishes it when it is complete.
// A reader still in the old table sees the index as it was at that moment.
//
// xsync.Map was rejected. It reads about as fast, but it serves many writers, so
// it locks to write and copies its whole table at once; and it allocates a node
// with a second copy of each key, which makes it three times the size.
type index[K comparable, V any] struct {
	seed    maphash.Seed
	current atomic.Pointer[table[K, V]]
	_       cacheLine

	// The rest is the writer's.
	len    int
	next   *table[K, V] // nil unless a resize is under way
	copied int          // the buckets of current whose entries are in next
}

func (x *index[K, V]) init() {
	x.seed = maphash.MakeSeed()
	x.current.Store(newTable[K, V](1))
}

// find returns the entry for key, or nil, and the key's hash.
func (x *index[K, V]) find(key K) (*entry.Entry[K, V], uint32) {
	hash := uint32(maphash.Comparable(x.seed, key))
	t := x.current.Load()
	i := scale(hash, len(t.buckets))
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			if e := b.entries[firstSlot(m)].Load(); e != nil && e.Key() == key {
				return e, hash
			}
		}
		if meta>>passedShift == 0 {
			break
		}
		i = t.after(i)
	}
	return nil, hash
}

// findHash returns an entry whose key has this hash, or nil. It is for the writer.
func (x *index[K, V]) findHash(hash uint32) *entry.Entry[K, V] {
	t := x.current.Load()
	i := scale(hash, len(t.buckets))
	for range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := matches(meta, hash); m != 0; m &= m - 1 {
			if e := b.entries[firstSlot(m)].Load(); entry.PolicyOf(e).Hash == hash {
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

// add stores e, whose key must be absent.
func (x *index[K, V]) add(e *entry.Entry[K, V]) {
	if x.current.Load().add(e) < x.copied {
		x.next.add(e)
	}
	x.len++
	x.resize()
}

// replace puts e in the place of old, with no moment at which the key is absent.
func (x *index[K, V]) replace(old, e *entry.Entry[K, V]) {
	if x.current.Load().replace(old, e) < x.copied {
		x.next.replace(old, e)
	}
}

// remove takes out e, which must be present.
func (x *index[K, V]) remove(e *entry.Entry[K, V]) {
	if x.current.Load().remove(e) < x.copied {
		x.next.remove(e)
	}
	x.len--
	x.resize()
}

// resize starts or continues a resize, if one is due. It ends within one write
// for each copyStep buckets, long before either table could fill.
func (x *index[K, V]) resize() {
	buckets := x.current.Load().buckets
	if x.next == nil {
		if x.len <= maxLoad*len(buckets) && (x.len >= minLoad*len(buckets) || len(buckets) <= copyStep) {
			return
		}
		x.next = newTable[K, V](int(float64(x.len)/newLoad) + 1)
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

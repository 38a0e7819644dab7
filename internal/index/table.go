package index

import (
	"math/bits"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

const (
	slots = 7 // in a bucket

	tagLows  = 0x0001010101010101 // the low bit of each tag
	tagHighs = tagLows << 7

	passedShift = 8 * slots
	passedMax   = 0xff // a count that reaches this stays there
)

// bucket fills one cache line.
type bucket struct {
	// meta has a byte for each slot: 0 if it is free, or else its entry's tag.
	// The top byte counts the entries that found this bucket full and live in a
	// later one, so a search can stop where it is 0 and nothing needs a tombstone.
	meta    atomic.Uint64
	entries [slots]atomic.Pointer[entry.Header]
}

// table is an open-addressed hash table of a fixed size, with one writer.
//
// An entry never moves, and the buckets before it count it for as long as it is
// there, so a reader cannot miss it. A reader may pair a slot's old tag with its
// new entry, which is harmless because it compares keys.
type table struct {
	buckets []bucket
	depth   uint8 // the high bits that all of its hashes share
}

func newTable(buckets int, depth uint8) *table {
	return &table{make([]bucket, buckets), depth}
}

// Scale maps a hash evenly onto [0, n), by its high bits.
func Scale(hash uint32, n int) int { return int(uint64(hash) * uint64(n) >> 32) }

// home returns the bucket at which a search for hash begins.
func (t *table) home(hash uint32) int { return Scale(hash<<(t.depth&31), len(t.buckets)) }

func tagOf(hash uint32) uint64 { return uint64(hash&0x7f | 0x80) }

// matches sets the high bit of each byte of meta that is hash's tag, and
// rarely that of another occupied slot.
func matches(meta uint64, hash uint32) uint64 {
	x := meta ^ tagOf(hash)*tagLows
	return (x - tagLows) &^ x & tagHighs
}

// firstSlot returns the lowest slot whose byte is marked in mask.
func firstSlot(mask uint64) int { return bits.TrailingZeros64(mask) >> 3 }

func (t *table) after(i int) int {
	if i+1 == len(t.buckets) {
		return 0
	}
	return i + 1
}

// add stores e and returns its bucket. The table must have a free slot.
func (t *table) add(e *entry.Header) int {
	hash := e.Hash
	for i := t.home(hash); ; i = t.after(i) {
		b := &t.buckets[i]
		meta := b.meta.Load()
		if free := ^meta & tagHighs; free != 0 {
			slot := firstSlot(free)
			b.entries[slot].Store(e)
			b.meta.Store(meta | tagOf(hash)<<(8*slot))
			return i
		}
		if meta>>passedShift < passedMax {
			b.meta.Store(meta + 1<<passedShift)
		}
	}
}

// locate returns the bucket and slot of e, which must be in the table.
func (t *table) locate(e *entry.Header) (i, slot int) {
	hash := e.Hash
	for i = t.home(hash); ; i = t.after(i) {
		b := &t.buckets[i]
		for m := matches(b.meta.Load(), hash); m != 0; m &= m - 1 {
			slot = firstSlot(m)
			if b.entries[slot].Load() == e {
				return i, slot
			}
		}
	}
}

// replace puts e in the slot of old, which has the same key, and returns its bucket.
func (t *table) replace(old, e *entry.Header) int {
	i, slot := t.locate(old)
	t.buckets[i].entries[slot].Store(e)
	return i
}

// remove takes out e and returns the bucket that it was in.
func (t *table) remove(e *entry.Header) int {
	at, slot := t.locate(e)
	b := &t.buckets[at]
	b.entries[slot].Store(nil)
	b.meta.Store(b.meta.Load() &^ (0xff << (8 * slot)))
	for i := t.home(e.Hash); i != at; i = t.after(i) {
		b = &t.buckets[i]
		if meta := b.meta.Load(); meta>>passedShift < passedMax {
			b.meta.Store(meta - 1<<passedShift)
		}
	}
	return at
}

package index

import (
	"iter"
	"math"
	"math/bits"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A Range is the hashes from First to Last, both included.
type Range struct{ First, Last uint32 }

// Everything is the range of all hashes.
var Everything = Range{0, math.MaxUint32}

// RangeOf returns the range of the hashes that begin with the same depth bits as hash.
func RangeOf(hash uint32, depth uint8) Range {
	rest := uint32(math.MaxUint32) >> depth
	return Range{hash &^ rest, hash | rest}
}

// Part returns the nth of 1<<depth equal parts of r, which must have that many hashes.
func (r Range) Part(n uint32, depth uint8) Range {
	size := uint64(r.Last-r.First) + 1
	first := uint64(n) * size >> depth
	next := uint64(n+1) * size >> depth
	return Range{r.First + uint32(first), r.First + uint32(next-1)}
}

// Parts cuts r, which holds so many entries, into parts with about size in each.
//
// They come in bit-reversed order, so that those visited so far are evenly spread.
// If entries were removed from one end to the other, the rest would crowd into a
// corner of the smaller table that follows.
func (r Range) Parts(entries, size int) iter.Seq[Range] {
	depth := uint8(min(bits.Len(uint(entries/size)), 24))
	return func(yield func(Range) bool) {
		for i := range uint32(1) << depth {
			n := bits.Reverse32(i) >> (32 - depth)
			if !yield(r.Part(n, depth)) {
				return
			}
		}
	}
}

// Range returns the hashes that x is for.
func (x *Index) Range() Range { return x.hashes }

// AppendRange appends to dst the entries in r, which must lie within x's range.
func (x *Index) AppendRange(dst []*entry.Header, r Range) []*entry.Header {
	t := x.current.Load()
	i := t.home(r.First)
	homes := t.home(r.Last) - i // the further buckets that a search in r can begin at
	for visited := range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := meta & tagHighs; m != 0; m &= m - 1 {
			e := b.entries[firstSlot(m)].Load()
			if r.First <= e.Hash && e.Hash <= r.Last {
				dst = append(dst, e)
			}
		}
		if visited >= homes && meta>>passedShift == 0 {
			break
		}
		i = t.after(i)
	}
	return dst
}

// All yields every entry. The loop must not write to x.
func (x *Index) All(yield func(*entry.Header) bool) {
	var entries []*entry.Header
	for part := range x.hashes.Parts(x.len, 32) {
		entries = x.AppendRange(entries[:0], part)
		for _, e := range entries {
			if !yield(e) {
				return
			}
		}
	}
}

// A Hand goes round an index without end, for a policy that samples entries.
// The zero Hand is ready to use.
//
// It strides from bucket to bucket by the golden ratio. A hand that took them in
// order would leave the table emptied behind it and crowded ahead.
type Hand struct {
	at   uint32 // scaled to a bucket
	slot int
}

// Next returns the entry that hand comes to next, or nil if it is at the end of a bucket.
func (x *Index) Next(hand *Hand) *entry.Header {
	t := x.current.Load()
	b := &t.buckets[Scale(hand.at, len(t.buckets))]
	if m := b.meta.Load() & tagHighs >> (8 * hand.slot); m != 0 {
		hand.slot += firstSlot(m) + 1
		return b.entries[hand.slot-1].Load()
	}
	hand.at += 0x9e3779b9
	hand.slot = 0
	return nil
}

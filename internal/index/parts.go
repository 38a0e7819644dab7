package index

import (
	"iter"
	"math/bits"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A Part is one of 1<<Bits equal ranges of an index's hashes. The zero Part is all of them.
type Part struct {
	N    uint32
	Bits uint8
}

// Parts yields ranges that cover an index of n entries, with about size in each.
//
// They come in bit-reversed order, so that those visited so far are evenly spread.
// If entries were removed from one end to the other, the rest would crowd into a
// corner of the smaller table that follows.
func Parts(n, size int) iter.Seq[Part] {
	width := uint8(min(bits.Len(uint(n/size)), 24))
	return func(yield func(Part) bool) {
		for i := uint32(0); i < 1<<width; i++ {
			if !yield(Part{bits.Reverse32(i) >> (32 - width), width}) {
				return
			}
		}
	}
}

// PartOf returns the range of the given width that holds hash.
func (x *Index[K, V]) PartOf(hash uint32, width uint8) Part {
	return Part{hash << x.current.Load().shift >> (32 - width), width}
}

// AppendPart appends the entries of p to dst.
func (x *Index[K, V]) AppendPart(dst []*entry.Entry[K, V], p Part) []*entry.Entry[K, V] {
	t := x.current.Load()
	first := p.N << (32 - p.Bits)
	i, last := Scale(first, len(t.buckets)), Scale(first|^uint32(0)>>p.Bits, len(t.buckets))
	homes := last - i // the buckets after the first that the range begins in
	for visited := range t.buckets {
		b := &t.buckets[i]
		meta := b.meta.Load()
		for m := meta & tagHighs; m != 0; m &= m - 1 {
			if e := b.entries[firstSlot(m)].Load(); entry.HeadOf(e).Hash<<t.shift>>(32-p.Bits) == p.N {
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
func (x *Index[K, V]) All(yield func(*entry.Entry[K, V]) bool) {
	var entries []*entry.Entry[K, V]
	for p := range Parts(x.len, 32) {
		entries = x.AppendPart(entries[:0], p)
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
func (x *Index[K, V]) Next(hand *Hand) *entry.Entry[K, V] {
	t := x.current.Load()
	b := &t.buckets[Scale(hand.at, len(t.buckets))]
	if m := b.meta.Load() & tagHighs >> (8 * hand.slot); m != 0 {
		hand.slot += firstSlot(m) + 1
		return b.entries[hand.slot-1].Load()
	}
	hand.at, hand.slot = hand.at+0x9e3779b9, 0
	return nil
}

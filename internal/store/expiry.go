package store

import (
	"slices"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Schedule sees to it that e, which is stored, is reclaimed in time. It must be
// called when e's deadline moves earlier.
func (s *Store[K, V]) Schedule(e *entry.Entry[K, V]) {
	at := s.config.Rules.DropAt(e)
	if at == timing.Never {
		return
	}
	s.expiry.growTo(max(s.Index().Len(), s.values))
	if s.expiry.lower(s.Index().PartOf(entry.HeadOf(e).Hash, s.expiry.bits), at) {
		s.config.Due(at)
	}
}

// Soonest returns a time before which Reclaim has nothing to do. It is safe beside any call.
func (s *Store[K, V]) Soonest() int64 { return s.expiry.soonest.Load() }

// Reclaim removes some of the entries that are of no more use. Call it again while
// Soonest is not after now.
func (s *Store[K, V]) Reclaim(now int64) {
	const partsAtOnce = 16
	var buffer [32]*entry.Entry[K, V]
	for i := 0; i < partsAtOnce && s.Soonest() <= now; i++ {
		part, next := s.expiry.first(), int64(timing.Never)
		due := slices.DeleteFunc(s.Index().AppendPart(buffer[:0], part), func(e *entry.Entry[K, V]) bool {
			at := s.config.Rules.DropAt(e)
			if at > now {
				next = min(next, at)
			}
			return at > now
		})
		s.expiry.set(part, next) // first, since a removal can change the parts
		for _, e := range due {
			s.Remove(e, Expired, now)
		}
	}
}

// deadlines finds the entries that are due to be reclaimed.
//
// It cuts the index into parts of a few entries, and keeps for each part a time
// before which none of them is due. The times form a tree, with the soonest at the
// root. A time may be too early, which costs one needless look at the part. So an
// overwrite, a removal or a hit that puts off a deadline has nothing to update.
//
// A list in order of expiry was rejected: it takes 16 bytes of each entry where
// this takes 3, and every write has to relink it. A timer wheel wakes on ticks that
// may have nothing due.
type deadlines struct {
	times   []int64 // node i has children 2i and 2i+1; the leaves start at 1<<bits
	bits    uint8
	ties    uint32
	soonest atomic.Int64 // a copy of the root
}

// maxPerPart is the most entries that a part has on average.
const maxPerPart = 8

func (d *deadlines) init() {
	d.times, d.bits = []int64{0, timing.Never}, 0
	d.soonest.Store(timing.Never)
}

// growTo halves the parts until they are small enough. Each half keeps the time of the whole.
func (d *deadlines) growTo(entries int) {
	for entries > maxPerPart<<d.bits {
		times := make([]int64, 2*len(d.times))
		for i := copy(times, d.times); i < len(times); i++ {
			times[i] = times[i/2]
		}
		d.times = times
		d.bits++
	}
}

// shrinkTo merges the parts in pairs if they are nearly empty.
func (d *deadlines) shrinkTo(entries int) {
	if entries < 1<<d.bits && d.bits > 0 {
		d.times = slices.Clone(d.times[:len(d.times)/2])
		d.bits--
	}
}

// lower makes p due no later than at, and reports whether that is the new soonest time.
func (d *deadlines) lower(p index.Part, at int64) bool {
	i := 1<<d.bits + p.N
	for ; i > 0 && at < d.times[i]; i /= 2 {
		d.times[i] = at
	}
	if i == 0 {
		d.soonest.Store(at)
	}
	return i == 0
}

// set gives p its exact time.
func (d *deadlines) set(p index.Part, at int64) {
	i := 1<<d.bits + p.N
	for d.times[i] = at; i > 1; i /= 2 {
		d.times[i/2] = min(d.times[i], d.times[i^1])
	}
	d.soonest.Store(d.times[1])
}

// first returns the part that is due first. It takes parts with equal times in the
// order of [index.Parts], and for the same reason.
func (d *deadlines) first() index.Part {
	d.ties++
	i := uint32(1)
	for level := range d.bits {
		if i = 2*i + d.ties>>level&1; d.times[i^1] < d.times[i] {
			i ^= 1
		}
	}
	return index.Part{N: i - 1<<d.bits, Bits: d.bits}
}

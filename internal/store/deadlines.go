package store

import (
	"slices"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Schedule sees to it that e, which is stored, is reclaimed in time. It must be
// called when e's deadline moves earlier.
func (s *Store) Schedule(e *entry.Header) {
	at := s.shared.Rules.DropAt(e)
	if at == timing.Never {
		return
	}
	s.deadlines.growTo(s.Index.Len())
	part := e.Hash << s.depth >> (32 - s.deadlines.depth)
	if s.deadlines.lower(part, at) {
		s.shared.Due(at)
	}
}

// Soonest returns a time before which Reclaim has nothing to do. It is safe beside any call.
func (s *Store) Soonest() int64 { return s.deadlines.soonest.Load() }

// Reclaim removes some of the entries that are of no more use. Call it again while
// Soonest is not after now.
func (s *Store) Reclaim(now int64) {
	const partsAtOnce = 16
	var buffer [32]*entry.Header
	for i := 0; i < partsAtOnce && s.Soonest() <= now; i++ {
		part := s.deadlines.first()
		entries := s.Index.AppendRange(buffer[:0], s.Index.Range().Part(part, s.deadlines.depth))
		due, next := entries[:0], int64(timing.Never)
		for _, e := range entries {
			if at := s.shared.Rules.DropAt(e); at <= now {
				due = append(due, e)
			} else {
				next = min(next, at)
			}
		}
		s.deadlines.set(part, next) // first, since a removal can change the parts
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
	times   []int64 // node i has children 2i and 2i+1; the leaves start at 1<<depth
	depth   uint8
	ties    uint32       // counts the calls of first, to vary its choice
	soonest atomic.Int64 // a copy of the root
}

// maxPerPart is the most entries that a part has on average.
const maxPerPart = 8

func (d *deadlines) init() {
	d.times, d.depth = []int64{0, timing.Never}, 0
	d.soonest.Store(timing.Never)
}

// growTo halves the parts until they are small enough. Each half keeps the time of the whole.
func (d *deadlines) growTo(entries int) {
	for entries > maxPerPart<<d.depth {
		times := make([]int64, 2*len(d.times))
		for i := copy(times, d.times); i < len(times); i++ {
			times[i] = times[i/2]
		}
		d.times = times
		d.depth++
	}
}

// shrinkTo merges the parts in pairs if they are nearly empty.
func (d *deadlines) shrinkTo(entries int) {
	if entries < 1<<d.depth && d.depth > 0 {
		d.times = slices.Clone(d.times[:len(d.times)/2])
		d.depth--
	}
}

// lower makes a part due no later than at, and reports whether that is the new soonest time.
func (d *deadlines) lower(part uint32, at int64) bool {
	i := 1<<d.depth + part
	for ; i > 0 && at < d.times[i]; i /= 2 {
		d.times[i] = at
	}
	if i == 0 {
		d.soonest.Store(at)
	}
	return i == 0
}

// set gives a part its exact time.
func (d *deadlines) set(part uint32, at int64) {
	i := 1<<d.depth + part
	d.times[i] = at
	for ; i > 1; i /= 2 {
		d.times[i/2] = min(d.times[i], d.times[i^1])
	}
	d.soonest.Store(d.times[1])
}

// first returns the part that is due first. It takes parts with equal times in the
// order of Range.Parts in package index, and for the same reason.
func (d *deadlines) first() uint32 {
	d.ties++
	i := uint32(1)
	for level := range d.depth {
		i = 2*i + d.ties>>level&1
		if d.times[i^1] < d.times[i] {
			i ^= 1
		}
	}
	return i - 1<<d.depth
}

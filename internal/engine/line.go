package engine

import (
	"container/list"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A line is the calls of Compute that have kept losing on one key, in order of arrival.
// While a key has one, only the call that is first in it may write, and other calls of
// Compute join it. Sets and loads do not wait in line, so the first call must also be
// proof against those. That is what nextWriter and blockLoads are for.

// A place is one call's place in a line. Its fields are guarded by the shard's lock.
type place struct {
	key      *entry.Header
	element  *list.Element // nil once it has left the line
	isFirst  chan struct{} // closed when it comes to be first
	patience time.Duration // how long others should wait for it once it is

	// nextWriter is what first wrote the key after the call read it. If that was a Set,
	// the call is done: it counts as having written just before. A later Set is no help,
	// since by then the key did not have the value that the call read.
	nextWriter writer

	losses int // while it was first
}

// blockLoads is true after three lost tries at the front of the line. Loads of this key
// then store nothing, so that Compute can finish. It takes refreshes, expiry, eviction or
// tags to lose so often.
func (p *place) blockLoads() bool { return p.losses >= freeTries }

// A writer is a kind of write that does not wait in line.
type writer uint8

const (
	byNobody writer = iota
	bySet           // or by Invalidate or InvalidateAll
	byLoad
)

func (p *place) noteWrite(by writer) {
	if p.nextWriter == byNobody {
		p.nextWriter = by
	}
}

// firstFor returns the place that is first in key's line, or nil.
func (t *Table) firstFor(s *shard, key *entry.Header) *place {
	if p := s.lines.first(key.Hash); p != nil && t.opts.SameKey(p.key, key) {
		return p
	}
	return nil
}

// noteWrite tells the call that is first in key's line, if any, that key has been written.
func (t *Table) noteWrite(s *shard, key *entry.Header, by writer) {
	if s.lines != nil {
		t.noteWriteInLine(s, key, by)
	}
}

func (t *Table) noteWriteInLine(s *shard, key *entry.Header, by writer) {
	if p := t.firstFor(s, key); p != nil {
		p.noteWrite(by)
	}
}

// lines are one shard's lines of *place, by hash. Keys with one hash share a line, which
// does no harm. The map is nil while there are none.
type lines map[uint32]*list.List

func (ls lines) first(hash uint32) *place {
	if ls == nil { // spares every write a call into the runtime
		return nil
	}
	if line := ls[hash]; line != nil {
		return line.Front().Value.(*place)
	}
	return nil
}

func (ls *lines) adopt(hash uint32, line *list.List) {
	if *ls == nil {
		*ls = lines{}
	}
	(*ls)[hash] = line
}

// add puts p at the back of its key's line.
func (ls *lines) add(p *place) {
	line := (*ls)[p.key.Hash]
	if line == nil {
		line = list.New()
		ls.adopt(p.key.Hash, line)
		close(p.isFirst)
	}
	p.element = line.PushBack(p)
}

// remove takes p, which may be nil, out of its line if it is there.
func (ls *lines) remove(p *place) {
	if p == nil || p.element == nil {
		return
	}
	hash := p.key.Hash
	line := (*ls)[hash]
	wasFirst := line.Front() == p.element
	line.Remove(p.element)
	p.element = nil
	switch {
	case line.Len() == 0 && len(*ls) == 1:
		*ls = nil
	case line.Len() == 0:
		delete(*ls, hash)
	case wasFirst:
		close(ls.first(hash).isFirst)
	}
}

// getInLine blocks until c is first in its key's line, and leaves the key read for the
// next try. took is how long its function takes.
func (c *computation) getInLine(took time.Duration) {
	t := c.table
	s := t.lock(c.key.Hash)
	defer func() { t.unlock(s) }()
	patience := max(time.Second, 4*took)
	if c.place != nil && c.place.element != nil { // it was first, and still lost; commit has read the key
		c.place.losses++
		c.place.patience = patience
		return
	}
	c.place = &place{key: c.key, isFirst: make(chan struct{}), patience: patience}
	s.lines.add(c.place)

	// Two calls that are first for their keys could each wait in the other's line. So one
	// that stays first for far longer than it should is put out. That may happen to c, too.
	for c.place.element != nil && s.lines.first(c.key.Hash) != c.place {
		ahead := s.lines.first(c.key.Hash)
		timer := time.NewTimer(ahead.patience)
		t.unlock(s)
		outOfPatience := false
		select {
		case <-c.place.isFirst:
			timer.Stop()
		case <-timer.C:
			outOfPatience = true
		}
		s = t.lock(c.key.Hash)
		if outOfPatience {
			s.lines.remove(ahead)
		}
	}
	c.readLocked(s)
}

// leaveLine is for a call that ends without writing.
func (c *computation) leaveLine() {
	if c.place != nil {
		c.givePlaceUp()
	}
}

func (c *computation) givePlaceUp() {
	s := c.table.lock(c.key.Hash)
	defer c.table.unlock(s)
	s.lines.remove(c.place)
}

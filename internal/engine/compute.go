package engine

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Compute's function runs under no lock. So a try reads the key, calls the function, and
// writes only if the key still has what was read. A call that has lost freeTries times
// gets in line for its key: see line.go.
const freeTries = 3

// A computation is one call of Compute.
type computation struct {
	table *Table
	key   *entry.Header
	found *entry.Header // the key's entry when it was last read, or nil
	place *place        // in the key's line, or nil if it has never had one
}

// How a try ends.
type verdict uint8

const (
	written    verdict = iota
	keyChanged         // since it was read
	lineFormed         // another call is first in the key's line
)

// Compute changes key's value atomically, and returns the value that it then has, or nil.
// found is the key's entry, or nil, from a lookup just before. change is given the fresh
// value or nil. It returns what to do, and a new entry if that needs one.
func (t *Table) Compute(key, found *entry.Header, change func(old *entry.Header) (*entry.Header, Op)) *entry.Header {
	c := computation{table: t, key: key, found: found}
	defer c.leaveLine()
	for tries := 1; ; tries++ {
		seen := c.freshValue()
		var began time.Time
		if tries >= freeTries {
			began = time.Now()
		}
		e, op := change(seen)
		if op == Keep {
			return seen
		}
		stored, how := c.try(seen, e, op)
		switch {
		case how == written:
			return stored
		case tries >= freeTries:
			c.getInLine(time.Since(began))
		case how == lineFormed:
			c.getInLine(0)
			tries = freeTries
		}
	}
}

// freshValue returns what c found if that is a fresh value, and counts it as a use.
func (c *computation) freshValue() *entry.Header {
	e := c.found
	if e == nil || !e.IsValue() {
		return nil
	}
	if e.Expires() == timing.Never {
		return e
	}
	now := c.table.clock.Now()
	if now >= e.Expires() {
		return nil
	}
	c.table.opts.Rules.Touch(e, now)
	return e
}

// try does op with the new entry e, if the key's value is still seen. It returns the
// value that the key then has, or nil.
//
// It reads the clock again. The reading from before the user's function would be quicker,
// but a slow function would then shorten the new value's life, or revive an expired one.
func (c *computation) try(seen, e *entry.Header, op Op) (stored *entry.Header, how verdict) {
	t := c.table
	now := t.clock.Now()
	switch {
	case op != Update:
		e = t.prepare(e, op, now)
	case seen == nil:
		e = t.prepare(e, Store, now)
	default:
		e = t.prepare(e, timing.Never, now) // it gets its deadline under the lock
	}
	how = c.commit(seen, e, op, now)
	if how != written {
		return nil, how
	}
	t.tellWrite(c.key, e)
	if t.Closed() {
		return nil, written
	}
	return e, written
}

// commit is the part of a try that needs the lock. If the try is lost, it reads the key
// again in the same hold, so that no Set goes by unnoticed between two tries.
func (c *computation) commit(seen, e *entry.Header, op Op, now int64) verdict {
	t := c.table
	s, old := t.lockToWrite(c.key, e)
	defer t.unlock(s)
	first := s.lines.first(c.key.Hash)
	switch {
	case t.Closed():
		if seen != nil {
			c.found = nil
			return keyChanged
		}
	case first != nil && first != c.place:
		return lineFormed
	case first != nil && first.nextWriter == bySet:
		if e != nil {
			s.Overtaken(e, seen, now)
		}
	case freshValue(old, now) != seen:
		c.readLocked(s)
		return keyChanged
	default:
		c.writeLocked(s, seen, e, old, op, now)
	}
	s.lines.remove(c.place) // before any hook, which may itself call Compute on the key
	return written
}

func (c *computation) writeLocked(s *shard, seen, e, old *entry.Header, op Op, now int64) {
	t := c.table
	if op == Update && seen != nil {
		t.opts.Rules.SetLimit(e, t.opts.Rules.LimitOf(seen), now)
	}
	cause := store.Replaced
	if !op.Stores() {
		cause = store.Invalidated
	}
	t.revoke(s, c.key)
	t.write(s, e, old, cause, now)
}

// readLocked reads the key for the next try.
func (c *computation) readLocked(s *shard) {
	c.found = s.Find(c.key)
	if c.place != nil {
		c.place.nextWriter = byNobody
	}
}

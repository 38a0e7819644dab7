package store

import "github.com/cortado-cache/cortado/internal/entry"

// Cause says why a value left.
type Cause uint8

// The causes, as package memoize describes them.
const (
	Evicted Cause = iota + 1
	Expired
	Replaced
	Invalidated
	Closed
)

// A Removal is a value that has left, and that OnRemove has yet to hear of.
type Removal struct {
	Entry *entry.Header
	By    *entry.Header // what took its place, or nil
	Cause Cause
}

// Counts are the values that have left, by cause, and the weight of those evicted.
type Counts struct {
	Removed       [Closed + 1]uint64
	EvictedWeight uint64
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	for cause, n := range other.Removed {
		c.Removed[cause] += n
	}
	c.EvictedWeight += other.EvictedWeight
}

// HasRemovals reports whether Finish would return any.
func (s *Store) HasRemovals() bool { return s.removals != nil }

// Refuse reports a value that was never stored as evicted.
func (s *Store) Refuse(e *entry.Header, now int64) {
	s.now = now
	s.record(e, nil, Evicted)
}

// Overtaken reports e as having been stored in place of old, and replaced at once.
// OnRemove has heard of old, so it does not hear of the same value again.
func (s *Store) Overtaken(e, old *entry.Header, now int64) {
	s.now = now
	s.record(e, old, Replaced)
}

// record counts the leaving of a value, and queues it for OnRemove. A value that is
// past its deadline has expired, whatever removes it.
func (s *Store) record(e, by *entry.Header, cause Cause) {
	if s.shared.Count || s.shared.Notify {
		s.recordWanted(e, by, cause)
	}
}

func (s *Store) recordWanted(e, by *entry.Header, cause Cause) {
	if !e.IsValue() {
		return
	}
	if s.now >= e.Expires() {
		cause = Expired
	}
	if s.shared.Count {
		s.Counts.Removed[cause]++
		if cause == Evicted {
			s.Counts.EvictedWeight += uint64(e.Weight())
		}
	}
	if s.shared.Notify {
		s.removals = append(s.removals, Removal{e, by, cause})
	}
}

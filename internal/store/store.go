// Package store keeps the books for one shard of a cache: which entries it has,
// what they weigh, when they expire and which tags they carry.
//
// Every entry is in the store's index. With the default policy, that index is also
// what readers search. With any other backend, readers ask the backend, and the
// index mirrors it so that the store can be read a part at a time.
//
// A Store has no lock. Package shards calls it one method at a time.
package store

import (
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/policy"
)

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
type Removal[K comparable, V any] struct {
	Entry *entry.Entry[K, V]
	By    *entry.Entry[K, V] // what took its place, or nil
	Cause Cause
}

// Config is what the stores of one cache have in common.
type Config[K comparable, V any] struct {
	Rules   *Rules[K, V]
	Backend backends.Backend[K, V] // nil for the default policy

	// For the default policy.
	Budget *Budget
	Common *policy.Common

	Notify bool // collect Removals
	Count  bool // keep Counts

	Due        func(at int64)  // hears that Reclaim has work sooner than it had
	Overweight func(now int64) // hears that a backend has gone over capacity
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

// Store is one shard's entries. Find and Holds are safe beside any call.
type Store[K comparable, V any] struct {
	policy policy.Policy[K, V] // with another backend, only its index is used
	config *Config[K, V]

	values   int   // entries that are not remembered failures
	weight   int64 // of all entries
	removals []Removal[K, V]
	room     room
	expiry   deadlines
	tags     tagIndex[K, V]
	apart    apart
	Counts   Counts

	backendClosed bool
}

// Init makes s one of 1<<shift stores that share a capacity.
func (s *Store[K, V]) Init(config *Config[K, V], shift uint8, capacity int64) {
	s.config, s.tags.shift, s.room.shift = config, shift, shift
	s.policy.Init(1, shift, config.Common, func(e *entry.Entry[K, V]) { s.forget(e, nil, Evicted) })
	s.expiry.init()
	s.SetCapacity(capacity)
}

// Find returns key's entry, or nil.
func (s *Store[K, V]) Find(key K, hash uint32) *entry.Entry[K, V] {
	return s.policy.Index.Find(key, hash)
}

// Holds reports whether e, which may be nil, is the entry stored for its key.
func (s *Store[K, V]) Holds(e *entry.Entry[K, V]) bool {
	return e != nil && s.Find(e.Key(), entry.HeadOf(e).Hash) == e
}

// Index returns the index of all entries, for reading.
func (s *Store[K, V]) Index() *index.Index[K, V] { return &s.policy.Index }

// Values returns the number of entries that are not remembered failures.
func (s *Store[K, V]) Values() int { return s.values }

// Weight returns the total weight of the entries.
func (s *Store[K, V]) Weight() int64 { return s.weight }

// Write stores e in place of old, which is the key's entry. Either may be nil. cause
// is why old leaves. With the default policy, Reserve must have accepted the pair.
func (s *Store[K, V]) Write(e, old *entry.Entry[K, V], cause Cause, now int64) {
	if e == nil || isApart(e) || isApart(old) {
		s.Remove(old, cause, now)
		if old = nil; e == nil {
			return
		} else if isApart(e) {
			s.addApart(e)
			return
		}
	}
	backend := s.config.Backend
	if backend == nil && e.Weight() > s.room.capacity {
		if old != nil {
			s.policy.Remove(old)
			s.forget(old, e, causeOf(old, cause, now))
		}
		s.Refuse(e)
		return
	}
	switch capacity := s.weight + s.room.inHand; {
	case backend == nil && old == nil:
		s.policy.Add(e, capacity)
	case backend == nil:
		s.policy.Replace(old, e, capacity)
	default:
		s.Index().Replace(old, e)
	}
	if old != nil {
		s.forget(old, e, causeOf(old, cause, now))
	}
	s.remember(e)
	if old == nil || s.config.Rules.DropAt(e) < s.config.Rules.DropAt(old) {
		s.Schedule(e)
	}
	if backend != nil {
		backend.Set(e) // last, since it may evict e at once
		if s.weight > s.room.capacity {
			s.config.Overweight(now)
		}
	}
}

// Remove takes out e, which is its key's entry or nil.
func (s *Store[K, V]) Remove(e *entry.Entry[K, V], cause Cause, now int64) {
	switch backend := s.config.Backend; {
	case e == nil:
		return
	case isApart(e):
		s.removeApart(e)
		return
	case backend == nil:
		s.policy.Remove(e)
	default:
		backend.Delete(e.Key())
		s.Index().Remove(e)
	}
	s.forget(e, nil, causeOf(e, cause, now))
}

// Overtaken reports e, which may be nil, as having been stored in place of old and
// replaced at once. OnRemove has heard of old, so it does not hear of the same value again.
func (s *Store[K, V]) Overtaken(e, old *entry.Entry[K, V]) {
	if e != nil {
		s.record(e, old, Replaced)
	}
}

// Worth returns the default policy's rank of e, and its count of uses. It is safe beside any call.
func (s *Store[K, V]) Worth(e *entry.Entry[K, V]) (float64, uint8) { return s.policy.Worth(e) }

// Clear empties s in one step, and returns an index of what it held. The caller must
// pass each of those entries to Cleared.
func (s *Store[K, V]) Clear() *index.Index[K, V] {
	s.room.inHand += s.weight
	s.values, s.weight, s.apart, s.tags = 0, 0, apart{}, tagIndex[K, V]{shift: s.tags.shift}
	s.expiry.init()
	return s.policy.Clear()
}

// Cleared finishes the removal of an entry that Clear took out.
func (s *Store[K, V]) Cleared(e *entry.Entry[K, V], cause Cause, now int64) {
	if backend := s.config.Backend; backend != nil && !s.backendClosed && s.Find(e.Key(), entry.HeadOf(e).Hash) == nil {
		backend.Delete(e.Key())
	}
	s.record(e, nil, causeOf(e, cause, now))
}

// CloseBackend closes the backend, if there is one. Only Cleared may be called afterwards.
func (s *Store[K, V]) CloseBackend() {
	if s.backendClosed = true; s.config.Backend != nil {
		s.config.Backend.Close()
	}
}

// OnEvict is the OnEvict of a backend other than the default.
func (s *Store[K, V]) OnEvict(e *entry.Entry[K, V]) {
	if s.Holds(e) {
		s.Index().Remove(e)
		s.forget(e, nil, Evicted)
	}
}

// MoveTo hands each entry to the new store that to names. It is for the default
// policy. Readers may go on using s, but nothing may write to it.
func (s *Store[K, V]) MoveTo(to func(hash uint32) *Store[K, V]) {
	to(0).Counts.Add(s.Counts)
	s.policy.MoveTo(func(e *entry.Entry[K, V]) *policy.Policy[K, V] {
		next := to(entry.HeadOf(e).Hash)
		next.remember(e)
		next.room.inHand = 0 // the entry has paid for its room once
		next.Schedule(e)
		return &next.policy
	})
}

// HasRemovals reports whether Finish would return any.
func (s *Store[K, V]) HasRemovals() bool { return s.removals != nil }

// Finish ends a series of writes. It gives back any room that they did not use, and
// returns the removals, which the caller must report once it holds no lock.
func (s *Store[K, V]) Finish() (removals []Removal[K, V]) {
	if s.room.inHand != 0 {
		s.release()
	}
	if s.removals != nil {
		removals, s.removals = s.removals, nil
	}
	return removals
}

// causeOf returns the cause to report: a value past its deadline has expired,
// whatever removes it.
func causeOf[K comparable, V any](e *entry.Entry[K, V], cause Cause, now int64) Cause {
	if now >= e.Expiry() {
		return Expired
	}
	return cause
}

// remember writes into the books an entry that has entered the index.
func (s *Store[K, V]) remember(e *entry.Entry[K, V]) {
	s.weight += e.Weight()
	s.room.inHand -= e.Weight()
	if entry.HeadOf(e).IsValue() {
		s.values++
	}
	if s.config.Rules.Tags != nil {
		s.tags.add(e)
	}
}

// forget strikes from the books an entry that has left the index.
func (s *Store[K, V]) forget(e, by *entry.Entry[K, V], cause Cause) {
	s.weight -= e.Weight()
	s.room.inHand += e.Weight()
	if entry.HeadOf(e).IsValue() {
		s.values--
	}
	if s.config.Rules.Tags != nil {
		s.tags.remove(e)
	}
	s.expiry.shrinkTo(s.Index().Len())
	s.record(e, by, cause)
}

// record counts the leaving of a value, and queues it for OnRemove.
func (s *Store[K, V]) record(e, by *entry.Entry[K, V], cause Cause) {
	if !entry.HeadOf(e).IsValue() {
		return
	}
	if s.config.Count {
		if s.Counts.Removed[cause]++; cause == Evicted {
			s.Counts.EvictedWeight += uint64(e.Weight())
		}
	}
	if s.config.Notify {
		s.removals = append(s.removals, Removal[K, V]{e, by, cause})
	}
}

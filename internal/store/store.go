// Package store keeps the books for one shard of a cache: which entries it has,
// what they weigh, when they expire and which tags they carry.
//
// Every entry is in the store's index. Which entries stay is up to a keeper, of which
// there are two kinds. One is the default policy, and readers then search the index.
// The other is a backend of the user's choice. Readers then ask the backend, and the
// index mirrors it so that the store can be read a range at a time.
//
// A Store has no lock. The engine calls it one method at a time, and ends each series
// of writes with Finish.
package store

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/policy"
)

// Shared is what the stores of one cache have in common. The exported fields must be
// set, and then Init called, before there is a store.
type Shared struct {
	Rules   *Rules
	SameKey func(a, b *entry.Header) bool
	Notify  bool           // collect Removals
	Count   bool           // keep Counts
	Due     func(at int64) // hears that Reclaim has work sooner than it had

	keeper   keeper
	capacity atomic.Int64

	_        index.CacheLine
	Policy   policy.Common
	_        index.CacheLine
	budget   Budget
	failures failureTotals
}

// Init sets the capacity, and the backend, which is nil for the default policy.
func (c *Shared) Init(capacity int64, backend *Backend) {
	c.keeper = policyKeeper{}
	if backend != nil {
		c.keeper = backend
	}
	c.SetCapacity(capacity)
}

// Capacity returns the greatest total weight. It is safe beside any call.
func (c *Shared) Capacity() int64 { return c.capacity.Load() }

// SetCapacity changes the capacity, and evicts nothing. The caller must be the writer
// of every store, and call Resized on each.
func (c *Shared) SetCapacity(capacity int64) {
	c.capacity.Store(capacity)
	c.budget.Resize(capacity)
}

// A Store is the entries whose hashes are in one range.
//
// Between calls, values, weight, tags and failures are exact for the entries in the
// index, and deadlines has a time for each that is no later than its own. An entry
// enters the books in remember and leaves them in forget, once each.
//
// Find, and the reading methods of Index, are safe beside any call.
type Store struct {
	// Every write changes these. They come first, to share a cache line with the shard's lock.
	now    int64 // of the write that is under way
	values int   // entries that are not failures
	weight int64 // of the entries that are not kept apart
	inHand int64 // room that was taken from the budget or freed, and not yet used or given back
	_      index.CacheLine

	Index  index.Index
	shared *Shared
	depth  uint8 // the store has one in 1<<depth of the hashes
	room   room

	removals  []Removal // since the last Finish
	deadlines deadlines
	tags      tagIndex
	failures  failureBooks
	policy    policy.Policy // unused with a backend
	Counts    Counts
}

// Init makes s an empty store for the hashes that begin with the same depth bits as
// hash. It expects about so many entries.
func (s *Store) Init(shared *Shared, hash uint32, depth uint8, entries int) {
	s.shared = shared
	s.depth = depth
	s.Index.Init(index.RangeOf(hash, depth), entries)
	s.policy.Init(&s.Index, depth, &shared.Policy, s.evicted)
	s.deadlines.init()
	shared.budget.Open(&s.room.account)
	s.Resized()
}

// Depth returns how many leading bits the store's hashes have in common.
func (s *Store) Depth() uint8 { return s.depth }

// Find returns the entry that has the same key as key, or nil.
func (s *Store) Find(key *entry.Header) *entry.Header {
	e := s.Index.FindHash(key.Hash, 0, 0)
	if e == nil || e == key || s.shared.SameKey(e, key) {
		return e
	}
	return s.Index.Find(key.Hash, func(e *entry.Header) bool { return s.shared.SameKey(e, key) })
}

// Values returns the number of entries that are not failures.
func (s *Store) Values() int { return s.values }

// Entries returns the number of entries that take room.
func (s *Store) Entries() int { return s.Index.Len() - int(s.failures.of[entry.Apart].count) }

// Weight returns the total weight of the entries that take room.
func (s *Store) Weight() int64 { return s.weight }

// Write stores e in place of old, which is the key's entry. Either may be nil. cause
// is why old leaves. CanPay must have accepted the pair.
func (s *Store) Write(e, old *entry.Header, cause Cause, now int64) {
	s.now = now
	if e != nil && e.IsValue() && !isApart(old) {
		s.shared.keeper.put(s, e, old, cause)
		return
	}
	s.Remove(old, cause, now)
	switch {
	case e == nil:
	case e.IsValue():
		s.shared.keeper.put(s, e, nil, cause)
	default:
		s.addFailure(e)
	}
}

// Remove takes out e, which is its key's entry or nil.
func (s *Store) Remove(e *entry.Header, cause Cause, now int64) {
	if e == nil {
		return
	}
	s.now = now
	if isApart(e) {
		s.Index.Remove(e)
	} else {
		s.shared.keeper.remove(s, e)
	}
	s.forget(e, nil, cause)
}

// Clear empties s in one step, and returns an index of what it held. The caller must
// pass each of those entries to Cleared, in whichever store then has its hash.
func (s *Store) Clear() *index.Index {
	s.inHand += s.weight
	s.values = 0
	s.weight = 0
	s.tags = tagIndex{}
	s.failures.clear(&s.shared.failures)
	s.deadlines.init()
	s.policy.Clear()
	return s.Index.Clear()
}

// Cleared finishes the removal of an entry that Clear took out.
func (s *Store) Cleared(e *entry.Header, cause Cause, now int64) {
	s.now = now
	s.shared.keeper.cleared(s, e)
	s.record(e, nil, cause)
}

// MoveTo hands each entry to the new store that to names for its hash. It is for the
// default policy. Readers may go on using s, but nothing may write to it.
func (s *Store) MoveTo(to func(hash uint32) *Store) {
	to(s.Index.Range().First).Counts.Add(s.Counts)
	s.shared.budget.Close(&s.room.account)
	s.failures.clear(&s.shared.failures)
	s.policy.MoveTo(func(hash uint32) *policy.Policy { return &to(hash).policy })
	for e := range s.Index.All {
		next := to(e.Hash)
		if isApart(e) {
			next.Index.Add(e)
		}
		next.remember(e)
		next.inHand = 0 // the entry has paid for its room once
		next.Schedule(e)
	}
}

// Finish ends a series of writes. It gives back any room that they did not use, and
// returns the removals, which the caller must report once it holds no lock.
func (s *Store) Finish() (removals []Removal) {
	s.giveBack()
	if s.removals != nil {
		removals, s.removals = s.removals, nil
	}
	return removals
}

// replaced writes into the books that e has taken the place of old, which may be nil, in the index.
func (s *Store) replaced(e, old *entry.Header, cause Cause) {
	if old != nil {
		s.forget(old, e, cause)
	}
	s.remember(e)
	rules := s.shared.Rules
	if old == nil || rules.DropAt(e) < rules.DropAt(old) {
		s.Schedule(e)
	}
}

// evicted writes into the books that the keeper has taken e out of the index.
func (s *Store) evicted(e *entry.Header) {
	s.room.pressed = true
	s.forget(e, nil, Evicted)
}

// remember writes into the books an entry that has entered the index.
func (s *Store) remember(e *entry.Header) {
	s.count(e, +1)
	if s.shared.Rules.Tags != nil {
		s.tags.add(e, s.Index.Range())
	}
}

// forget strikes from the books an entry that has left the index. by took its place, or is nil.
func (s *Store) forget(e, by *entry.Header, cause Cause) {
	s.count(e, -1)
	if s.shared.Rules.Tags != nil {
		s.tags.remove(e)
	}
	s.deadlines.shrinkTo(s.Index.Len())
	s.record(e, by, cause)
}

// count adds e to the totals if sign is +1, and subtracts it if sign is -1.
func (s *Store) count(e *entry.Header, sign int64) {
	kind := e.Kind()
	if kind == entry.Value {
		s.values += int(sign)
	} else {
		s.failures.add(&s.shared.failures, kind, tally{sign, sign * int64(e.Notes().Bytes)})
	}
	if kind != entry.Apart {
		weight := sign * e.Weight()
		s.weight += weight
		s.inHand -= weight
	}
}

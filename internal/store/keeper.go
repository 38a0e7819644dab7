package store

import "github.com/cortado-cache/cortado/internal/entry"

// A keeper decides which of a store's entries stay. It sees none that are kept apart.
type keeper interface {
	// put stores e in place of old, which may be nil, and writes that into the books.
	put(s *Store, e, old *entry.Header, cause Cause)

	// remove takes e out of the index.
	remove(s *Store, e *entry.Header)

	// cleared lets go of an entry that Clear has taken out of the index.
	cleared(s *Store, e *entry.Header)

	// budgeted reports whether the store's room comes from the Budget. Otherwise the
	// keeper makes room by itself.
	budgeted() bool
}

// policyKeeper is the default policy, of which each store has its own.
type policyKeeper struct{}

func (policyKeeper) put(s *Store, e, old *entry.Header, cause Cause) {
	if e.Weight() > s.shared.Capacity() {
		if old != nil {
			s.policy.Remove(old)
			s.forget(old, e, cause)
		}
		s.record(e, nil, Evicted)
		return
	}
	capacity := s.weight + s.inHand
	if old == nil {
		s.policy.Add(e, capacity)
	} else {
		s.policy.Replace(old, e, capacity)
	}
	s.replaced(e, old, cause)
}

func (policyKeeper) remove(s *Store, e *entry.Header) { s.policy.Remove(e) }
func (policyKeeper) cleared(*Store, *entry.Header)    {}
func (policyKeeper) budgeted() bool                   { return true }

// A Backend is a backends.Backend without its types. Its cache has one store.
type Backend struct {
	Set    func(*entry.Header)
	Delete func(key *entry.Header)

	// Overweight hears that Set has left the backend over capacity, as a Pruner's may.
	Overweight func(now int64)

	Closed bool // it must not be called again; only the store's writer may set this
}

func (b *Backend) put(s *Store, e, old *entry.Header, cause Cause) {
	s.Index.Replace(old, e)
	s.replaced(e, old, cause)
	b.Set(e) // last, since it may evict e at once
	if s.weight > s.shared.Capacity() {
		b.Overweight(s.now)
	}
}

func (b *Backend) remove(s *Store, e *entry.Header) {
	b.Delete(e)
	s.Index.Remove(e)
}

func (b *Backend) cleared(s *Store, e *entry.Header) {
	if b.Closed {
		return
	}
	if newer := s.Find(e); newer == nil || isApart(newer) {
		b.Delete(e)
	}
}

func (*Backend) budgeted() bool { return false }

// Evicted is how s hears that its Backend has evicted e.
func (s *Store) Evicted(e *entry.Header) {
	if s.Index.Holds(e) {
		s.Index.Remove(e)
		s.evicted(e)
	}
}

// SetNow tells s the time, before a call of its Backend that may evict.
func (s *Store) SetNow(now int64) { s.now = now }

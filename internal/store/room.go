package store

import "github.com/cortado-cache/cortado/internal/entry"

// room is a store's part in the cache's capacity.
//
// The stores of the default policy have no fixed shares. A new entry takes unused
// room from the Budget while there is any, so nothing is evicted until the whole
// cache is full. From then on it pays with victims of its own store, which touches
// nothing shared. Other stores pay only if this one has become too small, or if they
// hold much weaker entries.
//
// Under the default policy, the weights of all stores, the room in their hands and the
// room in the Budget always add up to the capacity.
type room struct {
	account Account
	share   int64 // of the capacity, if all keys weighed the same
	floor   int64 // the weight below which the store does not pay for itself
	pressed bool  // something has been evicted from it or for it, since WasPressed
}

// Resized brings s up to date with the capacity. It evicts nothing.
func (s *Store) Resized() {
	s.room.share = s.shared.Capacity() >> s.depth
	s.policy.Size = max(1, s.room.share)
	s.Index.Expect(s.room.share) // no entry weighs less than 1
	if s.depth > 0 {
		s.room.floor = s.policy.Size - s.policy.Size/4
	}
}

// Share returns the store's even share of the capacity.
func (s *Store) Share() int64 { return s.room.share }

// WasPressed reports whether anything has been evicted from s or for it, since the last call.
func (s *Store) WasPressed() bool {
	if !s.room.pressed {
		return false
	}
	s.room.pressed = false
	return true
}

// lack takes what unused room there is for e to replace old, which may be nil. It
// returns the weight that must still be evicted, and evicts nothing.
func (s *Store) lack(e, old *entry.Header) int64 {
	need := e.Weight() - roomOf(old) - s.inHand
	if need <= 0 || isApart(e) || !s.shared.keeper.budgeted() || e.Weight() > s.shared.Capacity() {
		return 0
	}
	got := s.shared.budget.Take(&s.room.account, need)
	s.inHand += got
	return need - got
}

// roomOf returns the room that e takes. e may be nil.
func roomOf(e *entry.Header) int64 {
	if e == nil || isApart(e) {
		return 0
	}
	return e.Weight()
}

// CanPay reports whether s can make the room for e to replace old, which may be nil,
// with no help from other stores. It reserves unused room, and evicts nothing.
func (s *Store) CanPay(e, old *entry.Header) bool { return s.CanPayAbove(e, old, s.room.floor) }

// CanPayAbove is CanPay for a store that may evict down to the given weight.
func (s *Store) CanPayAbove(e, old *entry.Header, floor int64) bool {
	lack := s.lack(e, old)
	return lack == 0 || lack <= s.weight-roomOf(old)-floor
}

// HasRoomFor reports whether a new key's entry can be stored with no eviction.
func (s *Store) HasRoomFor(e *entry.Header) bool {
	return e.Weight() <= s.shared.Capacity()-s.weight && s.lack(e, nil) == 0
}

// EvictFrom evicts at least one entry of another store, for the room to go to s.
func (s *Store) EvictFrom(other *Store, now int64) {
	other.now = now
	other.policy.Evict()
	s.takeOver(other)
}

// WantsRival reports whether Challenge should come before the write of a new key's entry.
func (s *Store) WantsRival(e *entry.Header) bool {
	return s.policy.WantsRival() && s.depth > 0 && s.lack(e, nil) > 0
}

// Challenge is EvictFrom, but only if other has an entry that is much weaker than those of s.
func (s *Store) Challenge(other *Store, now int64) {
	if other.weight > other.room.floor {
		other.now = now
		s.policy.Challenge(&other.policy)
		s.takeOver(other)
	}
}

// takeOver moves to s the room and the removals that other's evictions have produced.
func (s *Store) takeOver(other *Store) {
	s.room.pressed = true
	s.inHand += other.inHand
	other.inHand = 0
	s.removals = append(s.removals, other.removals...)
	other.removals = nil
}

// Overdrawn reports whether the default policy's stores weigh more than the capacity,
// as they may after it is cut. It is safe beside any call.
func (c *Shared) Overdrawn() bool { return c.budget.Overdrawn() }

// Repay evicts up to so many times, while s has more than its share of an overdrawn budget.
func (s *Store) Repay(times int, now int64) {
	s.now = now
	for range times {
		if s.weight <= s.room.share || !s.shared.Overdrawn() {
			return
		}
		s.policy.Evict()
		s.giveBack()
	}
}

// giveBack returns the room in hand to the budget.
func (s *Store) giveBack() {
	if s.inHand != 0 {
		s.emptyHand()
	}
}

func (s *Store) emptyHand() {
	if s.shared.keeper.budgeted() {
		s.shared.budget.Give(&s.room.account, s.inHand)
	}
	s.inHand = 0
}

// Declines reports whether the default policy would rather not make room for e, a new
// key's entry, in a cache of this weight and number of entries.
func (s *Store) Declines(e *entry.Header, weight int64, entries int) bool {
	return s.Find(e) == nil && s.policy.Declines(e, s.shared.Capacity(), weight, entries)
}

// Worth returns the default policy's rank of e, and its count of uses. It is safe beside any call.
func (s *Store) Worth(e *entry.Header) (float64, uint8) { return s.policy.Worth(e) }

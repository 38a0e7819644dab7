package store

import "github.com/cortado-cache/cortado/internal/entry"

// room is a store's part in the cache's capacity.
//
// The stores of the default policy have no fixed shares. A new entry takes unused
// room from the Budget while there is any, so nothing is evicted until the whole
// cache is full. From then on it pays with victims of its own store, which touches
// nothing shared. Only a store that has become too small asks the others to pay.
type room struct {
	inHand   int64 // taken from the budget or freed, and not yet used or given back
	account  Account
	capacity int64 // of the whole cache
	floor    int64 // the weight below which the store does not pay for itself
	shift    uint8
}

// Account returns the store's account with the budget.
func (s *Store[K, V]) Account() *Account { return &s.room.account }

// Capacity returns the capacity of the whole cache.
func (s *Store[K, V]) Capacity() int64 { return s.room.capacity }

// SetCapacity tells s the capacity of the whole cache. It evicts nothing.
func (s *Store[K, V]) SetCapacity(capacity int64) {
	s.room.capacity, s.policy.Size = capacity, max(1, capacity>>s.room.shift)
	if s.room.shift > 0 {
		s.room.floor = s.policy.Size - s.policy.Size/4
	}
}

// Reserve takes what room it can for e to replace old, which may be nil. It reports
// whether s can pay for the rest itself. If not, other stores should give some up:
// see Take.
func (s *Store[K, V]) Reserve(e, old *entry.Entry[K, V]) bool {
	return s.config.Backend != nil || isApart(e) || s.ReserveAbove(e, old, s.room.floor)
}

// HasRoomFor is Reserve for a new key that must not cost any other its place.
func (s *Store[K, V]) HasRoomFor(e *entry.Entry[K, V]) bool {
	if s.config.Backend != nil || e.Weight() > s.room.capacity {
		return e.Weight() <= s.room.capacity-s.weight
	}
	return s.ReserveAbove(e, nil, s.weight)
}

// Repay evicts up to so many times, while s has more than its share of a budget that is overdrawn.
func (s *Store[K, V]) Repay(times int) {
	for ; times > 0 && s.weight > s.room.capacity>>s.room.shift && s.config.Budget.Overdrawn(); times-- {
		s.Evict()
		s.release()
	}
}

// ReserveAbove is Reserve for a store that may evict down to the given weight.
func (s *Store[K, V]) ReserveAbove(e, old *entry.Entry[K, V], floor int64) bool {
	others, need := s.weight, e.Weight()-s.room.inHand
	if old != nil && !isApart(old) {
		others, need = others-old.Weight(), need-old.Weight()
	}
	if need <= 0 || e.Weight() > s.room.capacity {
		return true
	}
	got := s.config.Budget.Take(&s.room.account, need)
	s.room.inHand += got
	return got == need || need-got <= others-floor
}

// Declines is [policy.Policy.Declines] for an entry whose key s may have, in a cache
// of this weight and number of entries.
func (s *Store[K, V]) Declines(e *entry.Entry[K, V], weight int64, entries int) bool {
	return s.Find(e.Key(), entry.HeadOf(e).Hash) == nil && s.policy.Declines(e, s.room.capacity, weight, entries)
}

// Refuse reports a value that was never stored as evicted.
func (s *Store[K, V]) Refuse(e *entry.Entry[K, V]) { s.record(e, nil, Evicted) }

// Evict has the default policy give up at least one entry, if it has any.
func (s *Store[K, V]) Evict() { s.policy.Evict() }

// Take evicts from another store, and takes over the room and the removals.
func (s *Store[K, V]) Take(from *Store[K, V]) {
	from.Evict()
	s.room.inHand += from.room.inHand
	s.removals = append(s.removals, from.removals...)
	from.room.inHand, from.removals = 0, nil
}

func (s *Store[K, V]) release() {
	if s.config.Backend == nil {
		s.config.Budget.Give(&s.room.account, s.room.inHand)
	}
	s.room.inHand = 0
}

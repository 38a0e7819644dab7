package store

import (
	"math"
	"reflect"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/policy"
)

// A failure is an entry that remembers an error. There are two kinds.
//
// Most are absences, and take room as a value of weight 1 does. Those that ErrorTTL
// remembers are kept apart: they are in the index, but the keeper does not know of them
// and they take no room. Otherwise an outage would evict the very values that it calls
// for. They are limited by number, and while they are at the limit no more are remembered.
//
// In a cache with weights, the capacity may be in bytes, rows or anything else, and a
// failure has no value to weigh. A guess at its weight would be wrong for some unit, and
// would evict values for nothing. So each kind has a limit on its memory instead.
const (
	// The number of errors that are kept apart is a quarter of the capacity, within these.
	minApart = 1 << 10
	maxApart = 1 << 16

	// With weights, each kind may take a quarter of the capacity, read as bytes, or this.
	minFailureBytes = 3 << 19

	failureOverhead = 200 // about the bytes of a failure, without its key's and error's text
)

// A tally is a number of failures, and their Notes.Bytes.
type tally struct{ count, bytes int64 }

// failureTotals are the tallies of a whole cache, by kind. They are safe for concurrent use.
type failureTotals [entry.Apart + 1]struct{ count, bytes atomic.Int64 }

// failureBooks are one store's part of the totals.
type failureBooks struct {
	of   [entry.Apart + 1]tally
	hand index.Hand
}

func (b *failureBooks) add(totals *failureTotals, kind entry.Kind, change tally) {
	b.of[kind].count += change.count
	b.of[kind].bytes += change.bytes
	if kind == entry.Apart {
		totals[kind].count.Add(change.count)
	}
	if change.bytes != 0 {
		totals[kind].bytes.Add(change.bytes)
	}
}

func (b *failureBooks) clear(totals *failureTotals) {
	for kind, held := range b.of {
		b.add(totals, entry.Kind(kind), tally{-held.count, -held.bytes})
	}
}

func isApart(e *entry.Header) bool { return e != nil && e.Kind() == entry.Apart }

// addFailure stores the failure of a key that has no entry, if the limits allow.
func (s *Store) addFailure(e *entry.Header) {
	if !isApart(e) {
		if s.makeWayFor(e) {
			s.shared.keeper.put(s, e, nil, Replaced)
		}
		return
	}
	limit := min(max(s.shared.Capacity()/4, minApart), maxApart)
	if s.shared.failures[entry.Apart].count.Load() < limit && s.hasMemoryFor(e) {
		policy.SetAside(e)
		s.Index.Add(e)
		s.replaced(e, nil, Replaced)
	}
}

func (s *Store) hasMemoryFor(e *entry.Header) bool {
	limit := max(s.shared.Capacity()/4, minFailureBytes)
	return s.shared.failures[e.Kind()].bytes.Load()+int64(e.Notes().Bytes) <= limit
}

// makeWayFor removes failures of e's kind at random until there is memory for e, and
// reports whether there is. So a flood of keys that never come again does not keep
// out the others until it expires.
func (s *Store) makeWayFor(e *entry.Header) bool {
	const maxSteps = 256
	for range maxSteps {
		if s.hasMemoryFor(e) {
			return true
		}
		if other := s.Index.Next(&s.failures.hand); other != nil && other.Kind() == e.Kind() {
			s.Remove(other, Evicted, s.now)
		}
	}
	return false
}

// FailureWeight returns the weight of a failure that takes so many bytes. It is 1, unless
// the key or message is so long that a budget in bytes should feel it, and the capacity so
// large that hundreds of them fit whatever its unit.
func FailureWeight(bytes uint32, capacity int64) int64 {
	const long, hundreds = 1 << 10, 512
	if bytes < long || int64(bytes) > capacity/hundreds {
		return 1
	}
	return int64(bytes)
}

// FailureBytes returns about the memory that it takes to remember err for key.
func FailureBytes(key any, err error) uint32 {
	return uint32(min(failureOverhead+textIn(reflect.ValueOf(key))+len(err.Error()), math.MaxInt32))
}

// textIn returns the total length of the strings in a key.
func textIn(v reflect.Value) (n int) {
	switch v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Interface:
		return textIn(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			n += textIn(v.Field(i))
		}
	case reflect.Array:
		for i := range v.Len() {
			n += textIn(v.Index(i))
		}
	}
	return n
}

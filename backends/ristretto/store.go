package ristretto

import (
	"fmt"
	"math"
	"time"

	"github.com/dgraph-io/ristretto/v2"
)

const (
	countersPerEntry = 10 // as ristretto recommends
	usesPerBatch     = 64 // likewise

	// Ristretto's expiry ticker cannot be turned off, though we give it nothing
	// to expire. This is the longest period that it takes: a tick in 146 years.
	tickerSeconds = math.MaxInt64 / int64(time.Second)
)

// weighted is a pointer to an entry.
type weighted interface {
	comparable
	Weight() int64
}

// A store is a ristretto cache, keyed by hash, whose writes are finished when
// they return. They are made one at a time, so its queue is empty at the start
// of each: none is dropped, and none overtakes another.
type store[E weighted] struct {
	cache *ristretto.Cache[uint64, E]

	// Ristretto's goroutine writes these while the writer is blocked in Wait.
	refused bool
	victims []uint64
	closing bool
}

func newStore[E weighted](capacity, entries int64) (*store[E], error) {
	s := new(store[E])
	var err error
	s.cache, err = ristretto.NewCache(&ristretto.Config[uint64, E]{
		MaxCost:                capacity,
		NumCounters:            entries * countersPerEntry,
		BufferItems:            usesPerBatch,
		IgnoreInternalCost:     true,
		TtlTickerDurationInSec: tickerSeconds,
		KeyToHash:              func(hash uint64) (uint64, uint64) { return hash, 0 },
		OnReject:               func(*ristretto.Item[E]) { s.refused = true },
		OnEvict: func(item *ristretto.Item[E]) {
			// A victim that was sampled twice comes again, without its value.
			var none E
			if item.Value != none && !s.closing {
				s.victims = append(s.victims, item.Key)
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("ristretto: %w", err)
	}
	return s, nil
}

// set offers e. The victims are valid until the next call.
func (s *store[E]) set(hash uint64, e E) (kept bool, victims []uint64) {
	s.refused, s.victims = false, s.victims[:0]
	s.cache.Set(hash, e, e.Weight())
	s.cache.Wait()
	return !s.refused, s.victims
}

// fill adds entries for which there is room to an empty store.
func (s *store[E]) fill(entries map[uint64]E) {
	for hash, e := range entries {
		for !s.cache.Set(hash, e, e.Weight()) {
			s.cache.Wait() // the queue is full
		}
	}
	s.cache.Wait()
}

func (s *store[E]) delete(hash uint64) {
	s.cache.Del(hash)
	s.cache.Wait()
}

func (s *store[E]) close() {
	s.closing = true
	s.cache.Close()
}

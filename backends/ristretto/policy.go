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

// A policy is a ristretto cache that holds only hashes and their weights, and so
// decides what stays. Its methods are called one at a time.
type policy struct {
	cache    *ristretto.Cache[uint64, struct{}]
	entries  int64 // how many the sketch is sized for
	removing bool  // a removal may still be queued

	// Ristretto's goroutine writes these while offer or close waits for it.
	refused bool
	victims []uint64
	closing bool
}

func newPolicy(capacity, entries int64) (*policy, error) {
	p := &policy{entries: entries}
	var err error
	p.cache, err = ristretto.NewCache(&ristretto.Config[uint64, struct{}]{
		MaxCost:                capacity,
		NumCounters:            entries * countersPerEntry,
		BufferItems:            usesPerBatch,
		IgnoreInternalCost:     true,
		TtlTickerDurationInSec: tickerSeconds,
		KeyToHash:              func(hash uint64) (uint64, uint64) { return hash, 0 },
		OnReject:               func(*ristretto.Item[struct{}]) { p.refused = true },
		OnEvict: func(item *ristretto.Item[struct{}]) {
			if !p.closing {
				p.victims = append(p.victims, item.Key)
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("ristretto: %w", err)
	}
	return p, nil
}

// add queues a hash that the policy does not hold. If there is room, it is kept.
func (p *policy) add(hash uint64, weight int64) {
	if p.removing {
		p.wait() // or the add could be taken for an update, which the removal erases
	}
	for !p.cache.Set(hash, struct{}{}, weight) {
		p.wait() // the queue is full
	}
}

// offer is add when there is no room. There can be victims even if the hash is not
// kept, and one can be named twice. The slice is valid until the next call.
func (p *policy) offer(hash uint64, weight int64) (kept bool, victims []uint64) {
	p.refused, p.victims = false, p.victims[:0]
	p.add(hash, weight)
	p.wait()
	return !p.refused, p.victims
}

func (p *policy) remove(hash uint64) {
	p.cache.Del(hash)
	p.removing = true
}

func (p *policy) resize(capacity int64) {
	p.wait() // for the adds that there was room for
	p.cache.UpdateMaxCost(capacity)
}

func (p *policy) wait() {
	p.cache.Wait()
	p.removing = false
}

func (p *policy) close() {
	p.closing = true
	p.cache.Close()
}

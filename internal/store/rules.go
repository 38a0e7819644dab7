package store

import (
	"math"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Rules say how a result becomes an entry, and how long that lives. They are the
// options of the same names in package memoize. The methods are safe for concurrent
// use. Those that make an entry call the user's functions, so no lock may be held.
type Rules[K comparable, V any] struct {
	TTL         time.Duration
	TTLFunc     func(K, V) time.Duration
	TTLJitter   float64
	IdleTTL     time.Duration
	KeepExpired time.Duration
	KeepSlow    bool
	Weigh       func(K, V) int64
	Tags        func(K, V) []string
}

// TagsOf returns a value's tags, each once.
func (r *Rules[K, V]) TagsOf(key K, value V) []string {
	if r.Tags == nil {
		return nil
	}
	tags := slices.Clone(r.Tags(key, value))
	slices.Sort(tags)
	return slices.Compact(tags)
}

// NewValue returns the entry for a value that is written now, or nil if it is not to be stored.
func (r *Rules[K, V]) NewValue(key K, hash uint32, value V, tags []string, now int64) *entry.Entry[K, V] {
	ttl := r.TTL
	if r.TTLFunc != nil {
		if ttl = r.TTLFunc(key, value); ttl <= 0 {
			return nil
		}
	}
	if r.TTLJitter > 0 {
		ttl = r.Jitter(ttl, hash, now)
	}
	return r.NewValueFor(key, hash, value, tags, now, ttl)
}

// NewValueFor is NewValue with exactly the given lifetime, which must be positive.
func (r *Rules[K, V]) NewValueFor(key K, hash uint32, value V, tags []string, now int64, ttl time.Duration) *entry.Entry[K, V] {
	weight := int64(1)
	if r.Weigh != nil {
		weight = r.Weigh(key, value)
	}
	var notes *entry.Notes
	limit := timing.Deadline(now, ttl)
	if len(tags) > 0 || (r.IdleTTL > 0 && limit != timing.Never) {
		notes = &entry.Notes{Tags: tags, Limit: limit}
	}
	var e *entry.Entry[K, V]
	if notes != nil || r.KeepSlow {
		e = entry.NewFull(key, value, weight, notes, r.KeepSlow)
	} else {
		e = entry.New(key, value, weight)
	}
	h := entry.HeadOf(e)
	h.Hash = hash
	h.Begin(now, r.expiryIfUnused(now, limit))
	return e
}

// NewFailure returns the entry that remembers err for ttl, or nil. capacity is the cache's.
func (r *Rules[K, V]) NewFailure(key K, hash uint32, err error, ttl time.Duration, now, capacity int64) *entry.Entry[K, V] {
	if ttl <= 0 {
		return nil
	}
	weight := int64(1)
	if r.Weigh != nil {
		weight = FailureWeight(key, err, capacity)
	}
	var zero V
	limit := timing.Deadline(now, ttl)
	e := entry.NewFull(key, zero, weight, &entry.Notes{Err: err, Limit: limit}, r.KeepSlow)
	h := entry.HeadOf(e)
	h.Hash = hash
	h.Begin(now, limit)
	return e
}

// Jitter returns d shortened by the share that TTLJitter takes from the entry with
// this hash and time of writing. The share is as good as random, but can be worked
// out again, so that an entry's refresh comes early by as much as its expiry.
func (r *Rules[K, V]) Jitter(d time.Duration, hash uint32, written int64) time.Duration {
	if d == timing.Never {
		return d
	}
	x := (uint64(written) ^ uint64(hash)<<32 ^ uint64(hash)) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	return timing.Shorten(d, r.TTLJitter*float64(x>>32)/math.MaxUint32)
}

// DropAt returns the time at which e is of no more use.
func (r *Rules[K, V]) DropAt(e *entry.Entry[K, V]) int64 {
	if r.KeepExpired == 0 || !entry.HeadOf(e).IsValue() {
		return e.Expiry()
	}
	return timing.Deadline(e.Expiry(), r.KeepExpired)
}

// Touch puts off the idle expiry of an entry that has been used.
func (r *Rules[K, V]) Touch(h *entry.Head, now int64) {
	for r.IdleTTL > 0 {
		// ExpireAt writes the limit and then the deadline. Reading them the other
		// way round means that an old limit is never applied to a new deadline.
		old := h.Expires()
		later := r.expiryIfUnused(now, h.Notes().Limit)
		if later <= old || h.Move(old, later) {
			return
		}
	}
}

// ExpireAt gives a stored entry a new deadline, which IdleTTL can still bring
// forward. The caller must then call Schedule.
func (r *Rules[K, V]) ExpireAt(h *entry.Head, limit, now int64) {
	if r.IdleTTL > 0 {
		h.Amend(func(n *entry.Notes) { n.Limit = limit })
	}
	h.Expire(r.expiryIfUnused(now, limit))
}

// expiryIfUnused returns when an entry that may live until limit expires, if its last use is now.
func (r *Rules[K, V]) expiryIfUnused(now, limit int64) int64 {
	if r.IdleTTL == 0 {
		return limit
	}
	return min(limit, timing.Deadline(now, r.IdleTTL))
}

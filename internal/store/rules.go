package store

import (
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Rules say what a new entry weighs, and how long it lives. They are the options of the
// same names in package memoize. The methods are safe for concurrent use. TagsOf,
// TTLOf and Prepare call the user's functions, so no lock may be held.
type Rules struct {
	TTL         time.Duration
	TTLFunc     func(*entry.Header) time.Duration
	TTLJitter   float64
	IdleTTL     time.Duration
	KeepExpired time.Duration
	KeepSlow    bool
	Weigh       func(*entry.Header) int64
	Tags        func(*entry.Header) []string
}

// WantExtra reports whether most entries will have a weight, a cost or notes.
func (r *Rules) WantExtra() bool {
	hasLimit := r.IdleTTL > 0 && (r.TTL != timing.Never || r.TTLFunc != nil)
	return r.Weigh != nil || r.Tags != nil || r.KeepSlow || hasLimit
}

// TagsOf returns a value's tags, each once.
func (r *Rules) TagsOf(e *entry.Header) []string {
	if r.Tags == nil {
		return nil
	}
	return Distinct(r.Tags(e))
}

// Distinct returns a sorted copy of tags, with each once.
func Distinct(tags []string) []string {
	tags = slices.Clone(tags)
	slices.Sort(tags)
	return slices.Compact(tags)
}

// TTLOf returns the lifetime of a value that is written now. 0 or less means that it is not to be stored.
func (r *Rules) TTLOf(e *entry.Header, now int64) time.Duration {
	ttl := r.TTL
	if r.TTLFunc != nil {
		ttl = r.TTLFunc(e)
	}
	if r.TTLJitter > 0 {
		ttl = timing.JitterFor(ttl, r.TTLJitter, e.Hash, now)
	}
	return ttl
}

// Prepare fills in the header of a new value, which is written now and lives for ttl.
func (r *Rules) Prepare(e *entry.Header, tags []string, now int64, ttl time.Duration) {
	if r.Weigh != nil {
		e.SetWeight(r.Weigh(e))
	}
	if r.KeepSlow {
		e.KeepCost()
	}
	limit := timing.Deadline(now, ttl)
	if len(tags) > 0 || r.IdleTTL > 0 && limit != timing.Never {
		e.SetNotes(&entry.Notes{Tags: tags, Limit: limit})
	}
	e.SetTimes(now, r.expiryIfUnused(now, limit))
}

// LimitOf returns the time at which e expires, however often it is used.
func (r *Rules) LimitOf(e *entry.Header) int64 {
	if r.IdleTTL > 0 {
		return e.Notes().Limit
	}
	return e.Deadline()
}

// DropAt returns the time at which e is of no more use.
func (r *Rules) DropAt(e *entry.Header) int64 {
	if r.KeepExpired == 0 || !e.IsValue() {
		return e.Deadline()
	}
	return timing.Deadline(e.Deadline(), r.KeepExpired)
}

// Touch puts off the idle expiry of an entry that has been used.
func (r *Rules) Touch(e *entry.Header, now int64) {
	if r.IdleTTL > 0 {
		r.putOff(e, now)
	}
}

func (r *Rules) putOff(e *entry.Header, now int64) {
	for {
		// SetLimit writes the limit and then the deadline. Reading them the other
		// way round means that an old limit is never applied to a new deadline.
		old := e.Expires()
		later := r.expiryIfUnused(now, e.Notes().Limit)
		if old == entry.Ended || later <= old || e.SwapExpires(old, later) {
			return
		}
	}
}

// SetLimit makes e expire at limit, or sooner through IdleTTL. If e is stored, the
// caller must then call Schedule.
func (r *Rules) SetLimit(e *entry.Header, limit, now int64) {
	if r.IdleTTL > 0 {
		e.Amend(func(n *entry.Notes) { n.Limit = limit })
	}
	e.SetExpires(r.expiryIfUnused(now, limit))
}

// expiryIfUnused returns when an entry that may live until limit expires, if its last use is now.
func (r *Rules) expiryIfUnused(now, limit int64) int64 {
	if r.IdleTTL == 0 {
		return limit
	}
	return min(limit, timing.Deadline(now, r.IdleTTL))
}

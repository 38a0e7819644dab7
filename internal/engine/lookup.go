package engine

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/waits"
)

// A Lookup is what one call has found of a key. It is the part of a memoize.Ref that has
// no types, and its methods are described there. It may be copied.
//
// It is of exactly one of these, in this order: err, a load, an entry, or nothing. With
// an error or a load, entry is the older result, if there is one.
type Lookup struct {
	request

	entry *entry.Header
	notes *entry.Notes // entry's, at the time of the lookup
	load  *Load
	wait  *waits.Wait // for load, if the caller is itself a load
	err   error       // why there is no load to wait for

	expired bool // entry was past its deadline at the time of the lookup, or counts as such
	started bool // this lookup began load
	doubted bool // an invalidation from before the lookup may turn out to apply to load
}

// request is the part of a Lookup that says what the call wants.
type request struct {
	view      *View
	at        int64         // the time of the lookup
	notBefore *int64        // if not nil, a result written before this counts as expired
	rejected  *entry.Header // a result that a layer will not have, so it counts as expired
	hash      uint32
	Choices
}

// Choices are what differs between the calls that make a lookup.
type Choices struct {
	Blocks    bool // the call blocks for this key alone, so with Inline it may run the loader
	Describes bool // its Answer has ExpiresIn, and a Source even beside an error
	Given     any  // the typed loader that came with the call, or nil
}

// An Answer is a memoize.Answer without its type.
type Answer struct {
	Value     *entry.Header
	Source    Source
	Age       time.Duration
	Err       error
	ExpiresIn time.Duration
}

// Source says where an Answer came from.
type Source uint8

// The sources, as package memoize describes them.
const (
	Hit Source = iota + 1
	Loaded
	Stale
)

// Begin makes k a lookup, through v and now, of the key with this hash. e is that key's
// entry, or nil. It works in place, since copies of a Lookup slow a miss.
func (k *Lookup) Begin(v *View, hash uint32, e *entry.Header) {
	k.BeginAt(v, hash, e, v.table.clock.Now())
}

// BeginAt is Begin for a caller that has read the clock.
func (k *Lookup) BeginAt(v *View, hash uint32, e *entry.Header, now int64) {
	k.view = v
	k.hash = hash
	k.at = now
	k.see(e)
}

// see notes that e is stored, or that nothing is if e is nil or only awaits reclaiming.
func (k *Lookup) see(e *entry.Header) {
	if e == nil || k.at >= k.view.table.opts.Rules.DropAt(e) {
		k.entry = nil
		k.notes = nil
		k.expired = false
		return
	}
	k.entry = e
	k.notes = e.Notes()
	tooOld := k.notBefore != nil && e.Written < *k.notBefore
	k.expired = k.at >= e.Expires() || tooOld || e == k.rejected
}

// reset makes k a lookup of err, or of nothing if that is nil.
func (k *Lookup) reset(err error) { *k = Lookup{request: k.request, err: err} }

// CatchUp moves the time of the lookup to the present. A layer may have kept it for a
// while, and a load that it begins must have the whole of its time.
func (k *Lookup) CatchUp() { k.at = k.view.table.clock.Now() }

// Again makes k a new lookup of nothing, now, for the same call.
func (k *Lookup) Again() {
	k.reset(nil)
	k.CatchUp()
}

// Reject makes k a lookup of nothing. If it was of a stored result, that result counts as
// expired from now on, so that Join does not settle for it.
func (k *Lookup) Reject() {
	if k.isStored() {
		k.rejected = k.entry
	}
	k.reset(nil)
}

// RejectOlder makes each result that is more than maxAge old count as expired.
func (k *Lookup) RejectOlder(maxAge time.Duration) {
	notBefore := k.at - int64(min(max(maxAge, 0), timing.Never/2))
	k.notBefore = &notBefore
	k.expired = true
}

// Use reports whether k is of a fresh result, and if so puts off its idle expiry.
func (k *Lookup) Use() (fresh bool) {
	if !k.Fresh() {
		return false
	}
	k.view.table.opts.Rules.Touch(k.entry, k.at)
	return true
}

// Hash returns the key's hash.
func (k *Lookup) Hash() uint32 { return k.hash }

// At returns the time of the lookup.
func (k *Lookup) At() int64 { return k.at }

func (k *Lookup) isStored() bool { return k.entry != nil && k.load == nil && k.err == nil }

// Stored returns the entry if k is of a stored result, fresh or expired, and otherwise nil.
func (k *Lookup) Stored() *entry.Header {
	if !k.isStored() {
		return nil
	}
	return k.entry
}

// Load returns the load that k is of, or nil.
func (k *Lookup) Load() *Load { return k.load }

// Found reports whether k came upon an entry or a load.
func (k *Lookup) Found() bool { return k.entry != nil || k.load != nil }

// Started reports whether k began its load.
func (k *Lookup) Started() bool { return k.started }

// Fresh reports whether k is of a stored result that had not expired.
func (k *Lookup) Fresh() bool { return k.isStored() && !k.expired }

// Expired reports whether k is of a stored result that had.
func (k *Lookup) Expired() bool { return k.isStored() && k.expired }

// Failure returns the error if k is of a stored one.
func (k *Lookup) Failure() error {
	if !k.isStored() {
		return nil
	}
	return k.notes.Err
}

// Age returns how long before the lookup its result was stored, or its load began.
func (k *Lookup) Age() time.Duration {
	switch {
	case k.load != nil:
		return since(k.load.began(), k.at)
	case k.isStored():
		return since(k.entry.Written, k.at)
	}
	return 0
}

// Due reports whether k is of a stored result that had reached the given age.
func (k *Lookup) Due(age time.Duration) bool {
	return k.isStored() && k.view.table.hasReached(k.entry, age, k.at)
}

// DueRatio reports whether k is of a stored result that had lived this share of its lifetime.
func (k *Lookup) DueRatio(share float64) bool {
	return k.isStored() && k.view.table.hasLived(k.entry, share, k.at)
}

// Failures returns how many reloads of a stored value have failed, and how long before
// the lookup the last one did.
func (k *Lookup) Failures() (count int, ago time.Duration) {
	if !k.isStored() || k.notes.Failures == 0 {
		return 0, 0
	}
	return k.notes.Failures, since(k.notes.FailedAt, k.at)
}

// ToPrevious makes k a lookup, now, of the value that its load is to replace or that it
// has rejected. It reports false, and k is then of no use, unless that value is still stored.
func (k *Lookup) ToPrevious() bool {
	old := k.entry
	if k.load == nil && k.err == nil {
		if old != nil {
			return false
		}
		old = k.rejected
	}
	if old == nil || !old.IsValue() {
		return false
	}
	k.Again()
	k.see(old)
	return k.entry != nil && k.view.table.holds(old)
}

// Await blocks until k has a result or ctx ends.
func (k *Lookup) Await(ctx context.Context) (Answer, error) {
	switch {
	case k.err != nil:
		return Answer{}, k.err
	case k.load != nil:
		return k.awaitLoad(ctx)
	case k.entry == nil:
		return Answer{}, ErrNotFound
	case k.notes.Err != nil:
		return k.failedAnswer(Hit), k.notes.Err
	}
	answer := Answer{Value: k.entry, Source: Hit, Age: since(k.entry.Written, k.at), Err: k.notes.LastErr}
	switch {
	case k.expired:
		answer.Source = Stale
		if counts := k.view.table.lookups; counts != nil {
			counts.stale.Inc()
		}
	case k.Describes:
		answer.ExpiresIn = timeLeft(k.entry, k.at)
	}
	return answer, nil
}

func (k *Lookup) awaitLoad(ctx context.Context) (Answer, error) {
	l := k.load
	if !k.waitForLoad(ctx) {
		return k.failedAnswer(Loaded), ctx.Err()
	}
	if l.err != nil {
		return k.failedAnswer(Loaded), l.err
	}
	answer := Answer{Value: l.value, Source: Loaded}
	if k.Describes && l.stored != nil {
		answer.ExpiresIn = timeLeft(l.stored, k.view.table.clock.Now())
	}
	return answer, nil
}

// failedAnswer returns the Answer that goes with an error from source.
func (k *Lookup) failedAnswer(source Source) Answer {
	if !k.Describes {
		return Answer{}
	}
	return Answer{Source: source}
}

// resultLocked returns the entry that holds k's result, or nil.
func (k *Lookup) resultLocked() *entry.Header {
	if k.load != nil {
		return k.load.stored
	}
	return k.Stored()
}

// ExpireIn makes k's result expire d from now, if it is still stored.
func (k *Lookup) ExpireIn(d time.Duration) {
	t := k.view.table
	now := t.clock.Now()
	t.update(k.hash, func(s *shard) { t.expireIn(s, k.resultLocked(), d, now) })
}

// Evict removes k's very result, or revokes its load, and reports whether it was still there.
func (t *Table) Evict(k *Lookup) (evicted bool) {
	if k.view == nil || k.view.table != t {
		return false
	}
	now := t.clock.Now()
	t.update(k.hash, func(s *shard) {
		switch result := k.resultLocked(); {
		case k.load != nil && k.load.isJoinable():
			s.flights.revoke(k.load)
			evicted = true
		case s.Index.Holds(result):
			s.Remove(result, store.Invalidated, now)
			evicted = true
		}
	})
	return evicted
}

package load

import (
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/policy"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/watch"
)

// A Kind is a way for a load to end. Only Returned ever stores anything.
type Kind uint8

// The kinds.
const (
	Returned    Kind = iota // the loader gave a value or an error
	Aborted                 // it ran out of time; a failure like any other
	Crashed                 // it panicked, which somebody must hear of even if the load has ended
	Refused                 // it never had a turn; Aborted, or Dropped if nobody had asked to wait
	Interrupted             // a caller stopped it, and so knows
	Dropped                 // it counts as never having begun
)

// An Outcome is how one load ends.
type Outcome[K comparable, V any] struct {
	Load  *Load[K, V]
	Value V
	Err   error
	Kind  Kind
	Began int64  // when the loader was called, if Timed
	Timed bool   // the time since then is what a miss of the key costs
	Terms *Terms // nil for the table's rules

	now      int64
	tags     []string
	entry    *entry.Entry[K, V] // what to store, or nil
	declined *entry.Entry[K, V] // what is not worth storing, or nil
	repeats  bool               // Value is the load's previous one

	// How Value stands with the table's invalidations.
	outdated bool
	judged   uint64 // their count when it was last checked
	unjudged []*Invalidation[K, V]
	rounds   int

	won      bool // this outcome is the load's
	listed   bool // and the load is still in flight, so that its timeout can wake the waiters
	report   bool // OnError must hear of Err
	removals []store.Removal[K, V]
}

// End ends loads. Only a load's first outcome counts. For each, in this order:
//
//  1. prepare makes the entry, which calls the user's functions, with no lock held.
//  2. decide stores it and makes the load unjoinable, in one hold of the shard's lock.
//  3. Watchers, OnError and OnRemove are called.
//  4. The waiters are woken.
//
// If they woke before step 2, one that retried a failure at once would join the same
// load. They wake after step 3 so that a caller finds those calls made when it
// returns, but the load's timeout and Close wake them even if a hook is still running.
//
// All the loads are decided before any hook is called. Otherwise a hook that asked
// for another key of the same batch would wait for its own goroutine.
func End[K comparable, V any](outcomes ...Outcome[K, V]) {
	defer announce(outcomes)
	for i := range outcomes {
		outcomes[i].settle(len(outcomes) == 1)
	}
	for i := range outcomes {
		if o := &outcomes[i]; o.won && o.Load.table.Watchers.Any() {
			o.tell()
		}
	}
}

// tell reports a load that o has ended to the table's watchers.
func (o *Outcome[K, V]) tell() {
	l, t := o.Load, o.Load.table
	if o.Kind == Returned {
		t.Tell(watch.Load, l.Key(), o.entry, time.Duration(max(0, o.now-l.began)))
	}
	if o.Err != nil && l.stored == nil && (l.previous == nil || o.absent()) {
		t.Tell(watch.Delete, l.Key(), nil, 0)
	}
}

// settle takes steps 1 and 2. If the user's code panics, that is the outcome.
func (o *Outcome[K, V]) settle(alone bool) {
	returned := false
	defer func() {
		if returned {
			return
		}
		if cause := guard.Cause(recover()); o.won { // it was the backend, and the result stands
			o.Load.table.opts.OnFailure(o.Load.Key(), cause)
		} else {
			*o = Outcome[K, V]{Load: o.Load, Err: cause, Kind: Crashed}
			o.settle(alone)
		}
	}()
	for o.prepare(); !o.decide(alone); {
		o.judge()
	}
	returned = true
}

func (o *Outcome[K, V]) prepare() {
	l, t := o.Load, o.Load.table
	o.now = t.Clock.Now()
	switch {
	case o.Kind == Interrupted:
	case o.Kind != Returned:
		o.Err = NotAbsent(o.Err)
	case l.state.Load() == decided:
	case o.Err != nil && o.now >= l.ctx.deadline && !o.absent(): // the loader saw its deadline before the alarm did
		o.Err = fmt.Errorf("%w: %w", t.timeoutError(), o.Err)
	case o.Terms != nil:
		o.prepareOnTerms()
	case o.Err == nil:
		o.tags = t.Rules().TagsOf(l.Key(), o.Value)
		o.entry = t.Rules().NewValue(l.Key(), l.hash, o.Value, o.tags, o.now)
		o.weighUp()
	default:
		o.rememberFailure(l.keepFailure(o.Err))
	}
	o.repeats = o.Err == nil && l.lent.Load() && t.Notifies() && store.Same(o.Value, l.previous.Value())
}

// weighUp tells the eviction policy what o's entry cost, and asks whether it wants it.
func (o *Outcome[K, V]) weighUp() {
	if o.entry == nil {
		return
	}
	if o.Timed && !o.Load.lent.Load() { // a reload can be far quicker than a miss
		policy.SetLoadTime(entry.HeadOf(o.entry), time.Duration(o.now-o.Began))
	}
	if t := o.Load.table; t.opts.Selective && t.Declines(o.entry) {
		o.entry, o.declined = nil, o.entry
	}
}

// rememberFailure makes the entry that keeps o.Err for ttl, or else for ErrorTTL.
func (o *Outcome[K, V]) rememberFailure(ttl time.Duration) {
	l, t := o.Load, o.Load.table
	o.entry = t.Rules().NewFailure(l.Key(), l.hash, o.Err, ttl, o.now, t.Capacity())
	if o.entry == nil && t.opts.ErrorTTL > 0 && isOriginsFault(o.Err) {
		o.entry = t.Rules().NewFailure(l.Key(), l.hash, o.Err, t.opts.ErrorTTL, o.now, t.Capacity())
		entry.HeadOf(o.entry).SetApart()
	}
}

// absent reports whether the loader said that the key has no value.
func (o *Outcome[K, V]) absent() bool {
	return o.Kind == Returned && o.Err != nil && errors.Is(o.Err, ErrNotFound)
}

// decide makes o the load's result, unless it has one. It reports false, and does
// nothing, if there are predicates to judge first.
func (o *Outcome[K, V]) decide(alone bool) bool {
	l, t, absent := o.Load, o.Load.table, o.absent()
	s, old := t.LockFor(l.Key(), l.hash, o.entry)
	defer func() { o.removals = t.Release(s) }()
	switch {
	case l.state.Load() == decided:
		o.report = o.Kind == Crashed
		return true
	case t.Closed() && o.Kind != Crashed:
		o.Err, o.Kind, absent = ErrClosed, Dropped, false
	case o.Kind == Refused && l.ctx.joined.Load() == 0:
		o.Kind = Dropped
	case (o.Err == nil || o.fallsBack()) && t.invalidations.since(l.seen) && !t.invalidations.check(o):
		return false
	}

	if l.err = o.Err; o.Err == nil {
		l.value = o.Value
	}
	l.outdated = o.outdated || o.repeats && t.tookBack(s, l)
	failed := o.Err != nil && !absent && o.Kind != Dropped
	o.report = failed && o.Kind != Interrupted && (l.previous != nil || !l.ctx.heard())
	o.won, o.listed = true, true
	claim := s.Loads.Claimant(l.Key())
	mayStore := s.Loads.moveOn(l, decided) && !l.outdated && (claim == nil || !claim.Firm)
	if t.opts.Count && o.Kind != Dropped && (o.Terms == nil || !o.Terms.Copied) {
		s.Loads.Counts.record(o.now-l.began, failed)
	}
	if mayStore && o.Kind < Interrupted && !t.Closed() {
		o.commit(s, old, failed)
	}
	if alone && !o.report && !s.HasRemovals() {
		s.Loads.remove(l)
		o.listed = false
	}
	return true
}

// commit writes o to s, in place of old.
func (o *Outcome[K, V]) commit(s *Shard[K, V], old *entry.Entry[K, V], failed bool) {
	l, cause := o.Load, store.Replaced
	switch {
	case failed && old != nil && old == l.previous && o.now < l.table.Rules().DropAt(old):
		entry.HeadOf(old).Amend(func(n *entry.Notes) {
			n.Failures, n.FailedAt, n.LastErr = n.Failures+1, o.now, o.Err
		})
		return
	case failed && o.entry == nil:
		return
	case !failed && o.Err != nil:
		cause = store.Invalidated
	}
	l.stored = o.entry
	s.Loads.Claimant(l.Key()).Wrote(ByLoad)
	s.Write(o.entry, old, cause, o.now)
	if o.declined != nil {
		s.Refuse(o.declined)
	}
}

package engine

import (
	"errors"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/store"
)

// A manner is a way for a load to end.
type manner uint8

const (
	returned    manner = iota // the loader gave a value or an error; nothing else makes an entry
	timedOut                  // a failure like any other
	crashed                   // it panicked, which somebody must hear of even if the load has ended
	refused                   // it never had a turn; as timedOut, or dropped if nobody had asked to wait
	interrupted               // a caller stopped it, and so knows
	dropped                   // it counts as never having begun
)

// An Outcome is a result for a load.
type Outcome struct {
	Load  *Load
	Value *entry.Header // a new entry; it may be nil if there is an error and no Terms.Fallback
	Err   error
	Terms *Terms // nil for the table's rules
}

// An ending is one attempt to end a load. A load may have several at once, such as its
// loader's and its timeout's. The first to be decided wins, and the others change nothing.
type ending struct {
	Outcome
	how         manner
	inBatch     bool  // other loads may be ended after this one
	loaderBegan int64 // when the loader was called, if timed
	timed       bool  // the time since then is what a miss of the key costs

	// Set by prepare.
	now      int64
	absent   bool // the loader said that the key has no value
	tags     []string
	entry    *entry.Header // what to store, or nil
	declined bool          // Value is not worth storing
	repeats  bool          // Value is the load's previous one

	review review

	// Set by decide.
	won      bool // this outcome is the load's
	listed   bool // and the load is still in flight, so that its timeout can wake the waiters
	report   bool // OnError must hear of Err
	removals []store.Removal
}

// Settle ends l with what its loader gave. KeepSlow counts the time since the load began.
func (l *Load) Settle(value *entry.Header, err error) {
	endOne(&ending{Outcome: Outcome{Load: l, Value: value, Err: err}, loaderBegan: l.began(), timed: l.table.opts.Rules.KeepSlow})
}

// Settle ends many loads, each with its own outcome.
func Settle(outcomes []Outcome) {
	var later announcement
	defer later.announce()
	for _, o := range outcomes {
		end(&ending{Outcome: o, inBatch: true}, &later)
	}
}

func (l *Load) fail(err error, how manner) {
	endOne(&ending{Outcome: Outcome{Load: l, Err: err}, how: how})
}

func (l *Load) crash(err error) { l.fail(err, crashed) }

func failAll(loads []*Load, err error, how manner) {
	var later announcement
	defer later.announce()
	for _, l := range loads {
		end(&ending{Outcome: Outcome{Load: l, Err: err}, how: how, inBatch: true}, &later)
	}
}

func endOne(e *ending) {
	var later announcement
	defer later.announce()
	end(e, &later)
}

// end ends a load, in this order:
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
// If they would run any of the user's code, steps 3 and 4 are left to later, which the caller must
// announce. So all the loads of a batch are decided before any hook is called. Otherwise
// a hook that asked for another key of the batch would wait for its own goroutine.
func end(e *ending, later *announcement) {
	defer e.finishOrPostpone(later) // even if the user's code calls runtime.Goexit
	e.settle()
}

// finishOrPostpone takes steps 3 and 4, unless they would call a hook, or a callback on the
// load's future while the rest of its batch is undecided. Then it adds e to later.
func (e *ending) finishOrPostpone(later *announcement) {
	postpone := e.listed || e.report
	if !postpone && e.won && e.inBatch {
		// A caller may have made a future since decide looked for one. The context ends
		// before this last look, so that whoever makes one after it settles it too.
		e.Load.ctx.end(e.Load.err)
		postpone = e.Load.shared.Load() != nil
	}
	if postpone {
		*later = append(*later, *e)
	} else {
		e.finish()
	}
}

// settle takes steps 1 and 2.
func (e *ending) settle() {
	finished := false
	defer guard.Catch(&finished, e.recoverFrom)
	e.prepare()
	for !e.decide() {
		e.review.judge(e.Value)
	}
	finished = true
}

// recoverFrom deals with a panic in the user's code, which becomes the outcome. If the
// load has been decided, the panic was the backend's, and the result stands.
func (e *ending) recoverFrom(cause error) {
	if e.won {
		e.Load.reportFailure(cause)
		return
	}
	*e = ending{Outcome: Outcome{Load: e.Load, Err: cause}, how: crashed, inBatch: e.inBatch}
	e.settle()
}

// decide makes e the load's result, unless it has one. It reports false, and changes
// nothing, if the value must first be put to the predicates of some invalidations.
func (e *ending) decide() (done bool) {
	l, t := e.Load, e.Load.table
	s, old := t.lockToWrite(l.Key(), e.entry)
	defer func() { e.removals = t.release(s) }()
	if l.isDecided() {
		e.report = e.how == crashed
		return true
	}
	e.dropIfPointless()
	if e.hasValue() && t.invalidations.since(l.seen) && !t.invalidations.check(&e.review, l, e.tags) {
		return false
	}

	l.outdated = e.review.outdated || e.repeats && l.lostPrevious(s)
	mayStore := e.mayStore(s)
	e.win(s)
	if mayStore {
		e.store(s, old)
	}
	hasHooks := e.report || s.HasRemovals() || t.Watched()
	if !hasHooks && (!e.inBatch || l.shared.Load() == nil) {
		s.flights.remove(l)
		e.listed = false
	}
	return true
}

// dropIfPointless makes e count as no load at all if the table has closed, or if it was
// refused and nobody had ever asked to wait for it.
func (e *ending) dropIfPointless() {
	switch {
	case e.Load.table.Closed() && e.how != crashed:
		*e = ending{Outcome: Outcome{Load: e.Load, Err: ErrClosed}, how: dropped, inBatch: e.inBatch}
	case e.how == refused && e.Load.ctx.joined.Load() == 0:
		e.how = dropped
	}
}

// hasValue reports whether e brings a value, be it the result or an old one to fall back on.
func (e *ending) hasValue() bool {
	return e.Err == nil || e.Terms != nil && e.Terms.Fallback && e.failed()
}

// failed reports whether e counts as a failed load.
func (e *ending) failed() bool { return e.Err != nil && !e.absent && e.how != dropped }

// mayStore reports whether e may change what its key has.
func (e *ending) mayStore(s *shard) bool {
	l, t := e.Load, e.Load.table
	if e.how == interrupted || e.how == dropped || t.Closed() || !l.isJoinable() || l.outdated {
		return false
	}
	first := t.firstFor(s, l.Key())
	return first == nil || !first.blockLoads()
}

// win gives the load e's result, and counts it.
func (e *ending) win(s *shard) {
	l := e.Load
	l.err = e.Err
	if e.Err == nil {
		l.value = e.Value
	}
	s.flights.advance(l, decided)
	e.won = true
	e.listed = true

	// A failure needs reporting if an old value may hide it, or if no caller is there to see it.
	e.report = e.failed() && e.how != interrupted && (l.previous != nil || !l.heard())
	ranLoader := e.how != dropped && (e.Terms == nil || !e.Terms.Copied)
	if l.table.opts.RecordStats && ranLoader {
		s.loadCounts.record(e.now-l.began(), e.failed())
	}
}

// store makes room for e's entry, and writes it in place of old. A failure never
// displaces a value: it is noted on it, for the layers to back off.
func (e *ending) store(s *shard, old *entry.Header) {
	l, t := e.Load, e.Load.table
	hasOldValue := old != nil && old == l.previous && e.now < t.opts.Rules.DropAt(old)
	switch {
	case e.failed() && hasOldValue:
		old.Amend(e.noteFailure)
		return
	case e.failed() && e.entry == nil:
		return
	}
	cause := store.Replaced
	if e.absent {
		cause = store.Invalidated
	}
	l.stored = e.entry
	t.noteWrite(s, l.Key(), byLoad)
	t.write(s, e.entry, old, cause, e.now)
	if e.declined {
		s.Refuse(e.Value, e.now)
	}
}

func (e *ending) noteFailure(n *entry.Notes) {
	n.Failures++
	n.FailedAt = e.now
	n.LastErr = e.Err
}

// isAbsence reports whether err says that a key has no value.
func isAbsence(err error) bool { return err != nil && errors.Is(err, ErrNotFound) }

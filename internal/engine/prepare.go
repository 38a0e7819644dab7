package engine

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/policy"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Terms say how a result is stored, in place of the table's rules. They are the
// fields of the same names in memoize.Result.
type Terms struct {
	TTL, Age, ExpiredAgo time.Duration
	Tags                 []string
	Copied, Fallback     bool
}

// prepare is the first step of end. It works out what e means, and makes the entry to store.
func (e *ending) prepare() {
	l, t := e.Load, e.Load.table
	if e.now == 0 { // a batch reads the clock once for all its loads; reading a true 0 again is harmless
		e.now = t.clock.Now()
	}
	if e.how != returned {
		if e.how != interrupted {
			e.Err = NotAbsent(e.Err)
		}
		return
	}
	e.absent = isAbsence(e.Err)
	switch {
	case l.isDecided():
	case e.failed() && e.now >= l.ctx.deadline(): // the loader saw its deadline before the alarm did
		e.Err = fmt.Errorf("%w: %w", t.timeoutError(), e.Err)
	case e.Terms != nil:
		e.prepareOnTerms()
	case e.Err == nil:
		e.prepareValue()
	default:
		e.prepareFailure(l.view.keepFailure(e.Err))
	}
	if e.Err == nil && l.sawPrevious.Load() && t.notifies() {
		e.repeats = t.opts.SameValue(e.Value, l.previous)
	}
}

func (e *ending) prepareValue() {
	l, t := e.Load, e.Load.table
	rules := &t.opts.Rules
	e.tags = rules.TagsOf(e.Value)
	ttl := rules.TTLOf(e.Value, e.now)
	if ttl <= 0 {
		return
	}
	rules.Prepare(e.Value, e.tags, e.now, ttl)
	if e.timed && !l.sawPrevious.Load() { // a reload can be far quicker than a miss
		policy.SetLoadTime(e.Value, time.Duration(e.now-e.loaderBegan))
	}
	e.declined = t.opts.Selective && t.declines(e.Value)
	if !e.declined {
		e.entry = e.Value
	}
}

// declines reports whether the default policy would rather not make room for e, a loaded value.
//
// A table with OnRemove declines nothing. The hook would have to hear of the value before
// its caller has it, and may well close it.
func (t *Table) declines(e *entry.Header) (declined bool) {
	if e.Weight() <= max(1, t.Capacity()/10) || t.backend != nil || t.notifies() {
		return false
	}
	t.atOnce(func() {
		weight, entries := int64(0), 0
		for s := range t.shards {
			weight += s.Weight()
			entries += s.Entries()
		}
		declined = t.shardFor(e.Hash).Declines(e, weight, entries)
	})
	return declined
}

// prepareFailure makes the entry that keeps e.Err for ttl, or else for ErrorTTL.
func (e *ending) prepareFailure(ttl time.Duration) {
	t := e.Load.table
	kind := entry.Failure
	if ttl <= 0 {
		if t.opts.ErrorTTL <= 0 || !isOriginsFault(e.Err) {
			return
		}
		kind, ttl = entry.Apart, t.opts.ErrorTTL
	}
	notes := &entry.Notes{Err: e.Err, Tags: e.tags, Limit: timing.Deadline(e.now, ttl)}
	e.entry = t.opts.NewBlank(e.Load.Key())
	if t.opts.Rules.Weigh != nil {
		notes.Bytes = store.FailureBytes(t.opts.Key(e.entry), e.Err)
		e.entry.SetWeight(store.FailureWeight(notes.Bytes, t.Capacity()))
	}
	e.entry.SetKind(kind)
	e.entry.SetNotes(notes)
	e.entry.SetTimes(e.now, notes.Limit)
	if t.opts.Rules.KeepSlow {
		e.entry.KeepCost()
	}
}

// prepareOnTerms is prepare for a result that has Terms.
func (e *ending) prepareOnTerms() {
	terms, rules := e.Terms, &e.Load.table.opts.Rules
	if rules.Tags != nil {
		e.tags = store.Distinct(terms.Tags)
	}
	switch {
	case e.Err == nil && terms.TTL > 0:
		e.entry = e.Value
		rules.Prepare(e.entry, e.tags, e.now, terms.TTL)
		e.entry.Written -= int64(min(max(0, terms.Age), timing.Never/2))
	case e.Err == nil:
	case e.hasValue(): // to fall back on
		e.entry = e.Value
		rules.Prepare(e.entry, e.tags, e.now, 1)
		e.entry.End(e.now - int64(max(0, terms.ExpiredAgo)))
		e.entry.Amend(e.noteFailure)
	case terms.TTL >= 0:
		e.prepareFailure(cmp.Or(terms.TTL, e.Load.view.keepFailure(e.Err)))
	}
}

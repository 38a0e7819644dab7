package engine

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// A View is a table seen through some layers, as far as the engine need know them. It
// never changes, and its methods are safe for concurrent use.
//
// A hit is plain if it finds a fresh value that no layer has asked to see. Plain hits
// skip the layers, however many there are.
type View struct {
	table       *Table
	seesHits    bool    // some layer has asked to see the hits that are due
	dueAge      int64   // a hit is due from this age, or Never
	dueRatio    float64 // or from this share of its value's lifetime, unless that is 0
	keepFailure func(error) time.Duration
}

// Bare returns the view with no layers.
func (t *Table) Bare() *View { return &t.bare }

// SeeingHits returns v with a layer that sees hits from the given share of a value's
// lifetime or, if that is 0, from the given age.
func (v View) SeeingHits(age time.Duration, ratio float64) *View {
	switch {
	case ratio <= 0:
		v.dueAge = min(v.dueAge, int64(age))
	case v.dueRatio == 0 || ratio < v.dueRatio:
		v.dueRatio = ratio
	}
	v.seesHits = v.dueAge != timing.Never || v.dueRatio > 0
	return &v
}

// KeepingFailures returns v with a layer that says how long to remember each failure.
func (v View) KeepingFailures(keep func(error) time.Duration) *View {
	v.keepFailure = keep
	return &v
}

// Hit reports whether finding e, which may be nil, is a plain hit, and if so records it.
// It reads the clock only if the answer depends on it.
func (v *View) Hit(e *entry.Header) bool {
	if e == nil || !e.IsValue() {
		return false
	}
	if e.Expires() != timing.Never || v.seesHits {
		return v.hitAt(e, v.table.clock.Recent())
	}
	if v.table.watchers.hitsMatter.Load() {
		v.table.countHit(e)
	}
	return true
}

// HitAt is Hit for a caller that has read the clock.
func (v *View) HitAt(e *entry.Header, now int64) bool {
	return e != nil && e.IsValue() && v.hitAt(e, now)
}

func (v *View) hitAt(e *entry.Header, now int64) bool {
	t := v.table
	if now >= e.Expires() || v.seesHits && v.isDue(e, now) {
		return false
	}
	t.opts.Rules.Touch(e, now)
	if t.watchers.hitsMatter.Load() {
		t.countHit(e)
	}
	return true
}

// HitAnswer is Hit that also describes the value. It reads the exact time.
func (v *View) HitAnswer(e *entry.Header) (Answer, bool) {
	if e == nil {
		return Answer{}, false
	}
	now := v.table.clock.Now()
	if !v.HitAt(e, now) {
		return Answer{}, false
	}
	return freshAnswer(e, now), true
}

// Describe returns the answer that e, which may be nil, would give if it is a fresh value.
// It records nothing.
func (t *Table) Describe(e *entry.Header) (Answer, bool) {
	now := t.clock.Now()
	if freshValue(e, now) == nil {
		return Answer{}, false
	}
	return freshAnswer(e, now), true
}

func freshAnswer(e *entry.Header, now int64) Answer {
	return Answer{Value: e, Source: Hit, Age: since(e.Written, now), Err: e.Notes().LastErr, ExpiresIn: timeLeft(e, now)}
}

func (v *View) isDue(e *entry.Header, now int64) bool {
	if v.dueAge != timing.Never && v.table.hasReached(e, time.Duration(v.dueAge), now) {
		return true
	}
	return v.dueRatio > 0 && v.table.hasLived(e, v.dueRatio, now)
}

// hasReached reports whether e is at least age old. TTLJitter shortens that age by the
// same share as it did the entry's TTL.
func (t *Table) hasReached(e *entry.Header, age time.Duration, now int64) bool {
	if jitter := t.opts.Rules.TTLJitter; jitter > 0 {
		age = timing.JitterFor(age, jitter, e.Hash, e.Written)
	}
	return since(e.Written, now) >= age
}

// hasLived reports whether at least this share of e's lifetime has passed. IdleTTL is no
// part of a lifetime, since each use would put it off.
func (t *Table) hasLived(e *entry.Header, share float64, now int64) bool {
	lifetime := timing.Between(e.Written, t.opts.Rules.LimitOf(e))
	return lifetime != timing.Never && float64(since(e.Written, now)) >= share*float64(lifetime)
}

// since returns the time from then to now, which is 0 if a clock has been set back.
func since(then, now int64) time.Duration { return time.Duration(max(0, now-then)) }

// timeLeft returns how long it is from now until e expires.
func timeLeft(e *entry.Header, now int64) time.Duration {
	if expires := e.Expires(); now < expires {
		return timing.Between(now, expires)
	}
	return 0
}

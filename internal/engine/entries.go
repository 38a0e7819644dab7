package engine

import (
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/policy"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// All yields the value of each key that was stored when iteration began, as it is when
// its turn comes. It skips those that have left or expired by then.
func (t *Table) All(yield func(*entry.Header) bool) {
	atStart := slices.AppendSeq(make([]*entry.Header, 0, t.Totals().Values), t.entries)
	for _, e := range atStart {
		e = t.freshValueOf(e)
		if e != nil && !yield(e) {
			return
		}
	}
}

// freshValueOf returns the value that key has now, or nil.
func (t *Table) freshValueOf(key *entry.Header) *entry.Header {
	e := t.find(key)
	if e == nil || !e.IsValue() || e.Expires() != timing.Never && t.clock.Now() >= e.Expires() {
		return nil
	}
	return e
}

// A Record is what a memoize.Entry has besides its key and value.
type Record struct {
	Written     time.Time
	TTL, MaxTTL time.Duration
	Endless     bool
	Worth       float64
	LoadTime    time.Duration
	Uses        uint8
}

// Records is like All, but copies nothing first, and describes each value.
func (t *Table) Records(yield func(*entry.Header, Record) bool) {
	wall, now := t.wallTime()
	for e := range t.entries {
		e = t.freshValueOf(e)
		if e != nil && !yield(e, t.recordOf(e, wall, now)) {
			return
		}
	}
}

// wallTime returns one moment as the time of day, and on the table's own clock.
func (t *Table) wallTime() (time.Time, int64) { return t.clock.Source().Now().Round(0), t.clock.Now() }

func (t *Table) recordOf(e *entry.Header, wall time.Time, now int64) Record {
	rules := &t.opts.Rules
	r := Record{
		Written:  wall.Add(time.Duration(e.Written - now)),
		TTL:      timing.Between(e.Written, e.Deadline()),
		MaxTTL:   timing.Between(e.Written, rules.LimitOf(e)),
		LoadTime: policy.LoadTime(e),
	}
	r.Endless = r.MaxTTL == timing.Never && rules.TTLOf(e, now) != timing.Never
	switch {
	case t.backend == nil:
		r.Worth, r.Uses = t.shardFor(e.Hash).Worth(e)
	case t.backend.Worth != nil:
		r.Worth = t.backend.Worth(e)
	default:
		r.Worth = float64(e.Written)
	}
	return r
}

// Warm stores so many new entries, with the times in their records, and returns how many
// it stored. It evicts nothing, and skips a key that is stored or being written.
func (t *Table) Warm(count int, at func(i int) (*entry.Header, Record)) int {
	wall, now := t.wallTime()
	var stored []*entry.Header
	for i := range count {
		e, r := at(i)
		written := now - int64(max(0, wall.Sub(r.Written)))
		if t.revive(e, r, written, now) && t.storeIfRoom(e, now) {
			stored = append(stored, e)
		}
	}
	if t.backend != nil {
		for _, e := range slices.Backward(stored) { // so that the first is the most recently used
			t.backend.Use(e)
		}
	}
	return len(stored)
}

// revive fills in e's header from r, and reports whether e is still fresh.
func (t *Table) revive(e *entry.Header, r Record, written, now int64) bool {
	expires := timing.Deadline(written, max(0, r.TTL))
	if now >= expires {
		return false
	}
	op := Op(max(r.TTL, r.MaxTTL))
	if op == timing.Never && !r.Endless {
		op = Store
	}
	if t.prepare(e, op, written) == nil {
		return false
	}
	t.opts.Rules.Touch(e, now) // it may have been used since it was written, and expires says when
	e.SetTimes(written, min(e.Expires(), expires))
	policy.Introduce(e, r.Uses)
	if r.LoadTime > 0 {
		policy.SetLoadTime(e, r.LoadTime)
	}
	return now < e.Expires()
}

func (t *Table) storeIfRoom(e *entry.Header, now int64) (stored bool) {
	t.update(e.Hash, func(s *shard) {
		busy := s.flights.find(e) != nil || t.firstFor(s, e) != nil
		if !busy && s.Find(e) == nil && s.HasRoomFor(e) {
			s.Write(e, nil, store.Replaced, now)
			stored = s.Index.Holds(e)
		}
	})
	return stored
}

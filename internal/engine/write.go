package engine

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// An Op is what a write does. One above zero stores a value for that many nanoseconds.
type Op int64

// The other operations, as package memoize describes them.
const (
	Keep   Op = 0
	Store  Op = -1
	Remove Op = -2
	Update Op = -3
)

// Stores reports whether op needs a value.
func (op Op) Stores() bool { return op > 0 || op == Store || op == Update }

// prepare fills in the header of a new value as op says, and returns it. It returns nil
// if the key is to have no entry. It calls the user's functions.
func (t *Table) prepare(e *entry.Header, op Op, now int64) *entry.Header {
	if !op.Stores() || !t.storable(e) {
		return nil
	}
	rules := &t.opts.Rules
	tags := rules.TagsOf(e)
	ttl := time.Duration(op)
	if op == Store {
		ttl = rules.TTLOf(e, now)
	}
	if ttl <= 0 {
		return nil
	}
	rules.Prepare(e, tags, now, ttl)
	return e
}

// Set does op with the new value e, whatever its key has now. op is not Keep or Update.
func (t *Table) Set(e *entry.Header, op Op) {
	now := t.clock.Now()
	t.overwrite(e, t.prepare(e, op, now), store.Replaced, now)
}

// Invalidate removes key's entry, and revokes its load.
func (t *Table) Invalidate(key *entry.Header) {
	t.overwrite(key, nil, store.Invalidated, t.clock.Now())
}

// overwrite makes e, which may be nil, the entry of key.
func (t *Table) overwrite(key, e *entry.Header, cause store.Cause, now int64) {
	t.tellWrite(key, e)
	s, old := t.lockToWrite(key, e)
	defer t.unlock(s)
	if t.Closed() {
		return
	}
	t.noteWrite(s, key, bySet)
	t.revoke(s, key)
	t.write(s, e, old, cause, now)
}

// Revoke revokes key's joinable load, if it has one.
func (t *Table) Revoke(key *entry.Header) { t.update(key.Hash, func(s *shard) { t.revoke(s, key) }) }

func (t *Table) revoke(s *shard, key *entry.Header) {
	if s.flights.joinable > 0 {
		t.findAndRevoke(s, key)
	}
}

func (t *Table) findAndRevoke(s *shard, key *entry.Header) {
	if l := s.flights.find(key); l != nil {
		s.flights.revoke(l)
	}
}

// ExpireIn makes key's value expire d from now, and reports whether it had a fresh one.
// With 0 or less it also revokes the key's load.
func (t *Table) ExpireIn(key *entry.Header, d time.Duration) (had bool) {
	now := t.clock.Now()
	t.update(key.Hash, func(s *shard) {
		e := s.Find(key)
		had = freshValue(e, now) != nil
		if had || d <= 0 {
			t.expireIn(s, e, d, now)
		}
		if d <= 0 {
			t.revoke(s, key)
		}
	})
	if d <= 0 {
		t.tell(Event{Kind: EventDelete, Key: key})
	}
	return had
}

// expireIn gives e a new deadline if s holds it. An entry that has expired stays so.
func (t *Table) expireIn(s *shard, e *entry.Header, d time.Duration, now int64) {
	switch {
	case !s.Index.Holds(e):
		return
	case d <= 0:
		e.End(min(now, e.Deadline())) // even if it has expired: a coarse clock may not say so yet
	case now < e.Expires():
		t.opts.Rules.SetLimit(e, timing.Deadline(now, d), now)
	}
	s.Schedule(e)
}

// freshValue returns e if it is a value that has not expired, and otherwise nil.
func freshValue(e *entry.Header, now int64) *entry.Header {
	if e == nil || !e.IsValue() || now >= e.Expires() {
		return nil
	}
	return e
}

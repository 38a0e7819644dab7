package engine

import (
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// InvalidateAll removes every entry, and revokes every load, at one moment.
func (t *Table) InvalidateAll() {
	t.tell(Event{Kind: EventClear})
	t.notify(t.clear(store.Invalidated, func(s *shard) {
		s.flights.revokeAll()
		for hash := range s.lines {
			s.lines.first(hash).noteWrite(bySet)
		}
	}))
}

// InvalidateTag removes the entries that carry tag, a chunk at a time. It calls the hooks
// only at the end, so that a slow one does not put off the rest.
func (t *Table) InvalidateTag(tag string) {
	if t.opts.Rules.Tags == nil {
		return
	}
	var removals []store.Removal
	var found, watched []*entry.Header
	t.whileInvalidating(&invalidation{tag: tag}, func() {
		for hashes := range t.chunks(func(s *shard) int { return s.CountTagged(tag) }) {
			now := t.clock.Now()
			removals = append(removals, t.visit(hashes, func(s *shard, part index.Range) {
				if t.Closed() {
					return
				}
				found = s.AppendTagged(found[:0], tag, part)
				for _, e := range found {
					t.revoke(s, e)
					s.Remove(e, store.Invalidated, now)
				}
				if t.Watched() {
					watched = append(watched, found...)
				}
			})...)
		}
	})
	for _, key := range watched {
		t.tell(Event{Kind: EventDelete, Key: key})
	}
	t.notify(removals)
}

// InvalidateFunc removes the values that match. It calls match with no lock held.
func (t *Table) InvalidateFunc(match func(*entry.Header) bool) {
	t.whileInvalidating(&invalidation{match: match}, func() {
		for e := range t.entries {
			t.removeIf(t.find(e), match) // an earlier removal's hook may have written the key
		}
	})
}

// removeIf removes e, which may be nil, if it matches. If it has been replaced by then,
// perhaps by a value made from it, that is judged in its turn. A key that keeps changing
// is simply removed.
func (t *Table) removeIf(e *entry.Header, match func(*entry.Header) bool) {
	const maxTries = 4
	for tries := 1; e != nil && e.IsValue() && match(e); tries++ {
		now := t.clock.Now()
		var newer *entry.Header
		t.update(e.Hash, func(s *shard) {
			stored := s.Find(e)
			if stored != e && tries < maxTries {
				newer = stored
			} else if stored != nil {
				t.revoke(s, stored)
				s.Remove(stored, store.Invalidated, now)
			}
		})
		if newer == nil {
			t.tell(Event{Kind: EventDelete, Key: e})
		}
		e = newer
	}
}

// InvalidateKeys invalidates each key that matches, whether it is stored or loading.
func (t *Table) InvalidateKeys(match func(key *entry.Header) bool) {
	var loads []*Load
	t.eachShard(func(s *shard) { loads = s.flights.appendAll(loads) })
	for _, l := range loads {
		if match(l.Key()) {
			t.Invalidate(l.Key())
		}
	}
	for e := range t.entries {
		if match(e) {
			t.Invalidate(e)
		}
	}
}

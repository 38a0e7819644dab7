package engine

import (
	"iter"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// A scan goes through ranges of hashes, and not through a list of shards. So shards may
// be split and merged while it runs, and it still comes to each key exactly once.

// chunk is about the most entries that a scan reads for each hold of a lock.
const chunk = 64

// visit calls fn for one shard after another, with its lock held, until they have covered
// hashes. It tells fn which of those hashes are this shard's. It returns the removals.
func (t *Table) visit(hashes index.Range, fn func(s *shard, part index.Range)) (removals []store.Removal) {
	for {
		var last uint32
		func() {
			s := t.lock(hashes.First)
			defer func() { removals = append(removals, t.release(s)...) }() // a backend may panic
			last = min(hashes.Last, s.Index.Range().Last)
			fn(s, index.Range{First: hashes.First, Last: last})
		}()
		if last == hashes.Last {
			return removals
		}
		hashes.First = last + 1
	}
}

// eachShard calls fn for one shard after another, with its lock held, and then calls
// OnRemove. If shards are merged meanwhile, fn may come to some keys twice.
func (t *Table) eachShard(fn func(*shard)) {
	t.notify(t.visit(index.Everything, func(s *shard, _ index.Range) { fn(s) }))
}

// shards yields the shards, unlocked.
func (t *Table) shards(yield func(*shard) bool) {
	s := t.shardFor(0)
	for yield(s) && s.after() != 0 {
		s = t.shardFor(s.after())
	}
}

// atOnce calls fn while every shard is locked, so that it sees one moment. fn must be
// quick, and leave no removals.
func (t *Table) atOnce(fn func()) {
	t.wide.Lock()
	defer t.wide.Unlock()
	s := t.lock(0)
	for s.after() != 0 {
		s = t.lock(s.after())
	}
	defer t.unlockAll()
	fn()
}

// unlockAll finds each shard before it unlocks the last, which could then be merged with it.
func (t *Table) unlockAll() {
	for s := t.shardFor(0); s != nil; {
		var next *shard
		if s.after() != 0 {
			next = t.shardFor(s.after())
		}
		s.mu.Unlock()
		s = next
	}
}

// chunks cuts all hashes into ranges that have about a chunk of entries each, and leaves
// out the shards that have none. count says how many of a shard's entries matter.
func (t *Table) chunks(count func(*shard) int) iter.Seq[index.Range] {
	return func(yield func(index.Range) bool) {
		for first, more := uint32(0), true; more; {
			s := t.lock(first)
			hashes := index.Range{First: first, Last: s.Index.Range().Last}
			entries := count(s)
			s.mu.Unlock()
			if entries > 0 {
				for part := range hashes.Parts(entries, chunk) {
					if !yield(part) {
						return
					}
				}
			}
			first = hashes.Last + 1
			more = first != 0
		}
	}
}

// entries yields every entry, with no lock held. A key that is stored throughout comes
// exactly once, and none comes twice. An entry may have left by the time that it comes.
func (t *Table) entries(yield func(*entry.Header) bool) {
	var found []*entry.Header
	for hashes := range t.chunks(func(s *shard) int { return s.Index.Len() }) {
		found = found[:0]
		t.visit(hashes, func(s *shard, part index.Range) { found = s.Index.AppendRange(found, part) })
		for _, e := range found {
			if !yield(e) {
				return
			}
		}
	}
}

// clear removes every entry at one moment, at which it also calls also for each shard.
// It returns the removals, for notify.
//
// That takes no longer for many entries than for few, since the stores only give up
// their indexes. Counting the entries, and deleting them from a backend, come
// afterwards and a chunk at a time.
func (t *Table) clear(cause store.Cause, also func(*shard)) (removals []store.Removal) {
	if t.backend != nil {
		t.backend.clearing.Add(1)
		defer t.backend.clearing.Add(-1)
	}
	now := t.clock.Now()
	var cleared []*index.Index
	t.atOnce(func() {
		for s := range t.shards {
			also(s)
			if s.Index.Len() > 0 {
				cleared = append(cleared, s.Clear())
				s.Finish()
			}
		}
	})
	if t.backend == nil && !t.notifies() && !t.opts.RecordStats {
		return nil
	}
	var found []*entry.Header
	for _, x := range cleared {
		for hashes := range x.Range().Parts(x.Len(), chunk) {
			removals = append(removals, t.visit(hashes, func(s *shard, part index.Range) {
				found = x.AppendRange(found[:0], part)
				for _, e := range found {
					s.Cleared(e, cause, now)
				}
			})...)
		}
	}
	return removals
}

package engine

import (
	"fmt"
	"sync"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/store"
)

// A shard is the entries, the loads and the lines of the keys in one range of hashes,
// under one lock. That makes "store the result and end the load" one step, so no caller
// finds neither.
//
// A shard is in use until it is split or merged, and is then retired for good. Nothing
// writes to a retired shard. A reader that is still in it sees it as it was at the end.
//
// A goroutine that holds a shard's lock waits for no other shard's, unless it took
// Table.wide first. Any function that is handed a *shard needs it locked.
type shard struct {
	mu         sync.Mutex // guards the whole shard
	retired    bool
	holdsWide  bool  // whoever has mu also has Table.wide, and releases the two together
	contention int32 // see noteContention

	store.Store
	rival      uint32 // a hash of the shard to challenge next
	flights    flights
	lines      lines
	loadCounts LoadCounts
}

// newShard returns an empty shard for the hashes that begin with the same depth bits as hash.
func (t *Table) newShard(hash uint32, depth uint8, entries int) *shard {
	s := &shard{rival: hash}
	s.Init(&t.shared, hash, depth, entries)
	return s
}

func slotOf(hash uint32) uint32 { return hash >> (32 - maxDepth) }

// publish puts s into the directory.
func (t *Table) publish(s *shard) {
	hashes := s.Index.Range()
	for slot := slotOf(hashes.First); slot <= slotOf(hashes.Last); slot++ {
		t.directory[slot].Store(s)
	}
}

// shardFor returns the shard for hash, unlocked. It may be retired at any moment.
func (t *Table) shardFor(hash uint32) *shard { return t.directory[slotOf(hash)].Load() }

// lock locks the shard for hash, and returns it.
func (t *Table) lock(hash uint32) *shard {
	for {
		s := t.shardFor(hash)
		free := s.mu.TryLock()
		if !free {
			s.mu.Lock()
		}
		if !s.retired {
			s.noteContention(!free)
			return s
		}
		s.mu.Unlock()
	}
}

// tryLock is lock that returns nil where lock would wait.
func (t *Table) tryLock(hash uint32) *shard {
	s := t.shardFor(hash)
	if !s.mu.TryLock() {
		return nil
	}
	if s.retired {
		s.mu.Unlock()
		return nil
	}
	return s
}

// release unlocks s, and returns the values that have left it, for the caller to pass to notify.
func (t *Table) release(s *shard) []store.Removal {
	removals := s.Finish()
	if s.holdsWide {
		s.holdsWide = false
		t.wide.Unlock()
	}
	t.reshape(s)
	s.mu.Unlock()
	return removals
}

// unlock unlocks s, and then calls OnRemove for the values that have left it.
func (t *Table) unlock(s *shard) {
	if removals := t.release(s); removals != nil {
		t.notify(removals)
	}
}

// update calls change with the shard for hash locked, unless the table is closed.
func (t *Table) update(hash uint32, change func(*shard)) {
	s := t.lock(hash)
	defer t.unlock(s) // the backend may be a user's, and panic
	if !t.Closed() {
		change(s)
	}
}

// notify calls OnRemove. A value that was replaced by itself has not left.
func (t *Table) notify(removals []store.Removal) {
	for _, r := range removals {
		if r.By != nil && r.By.IsValue() && t.opts.SameValue(r.Entry, r.By) {
			continue
		}
		guard.Run(
			func() { t.opts.OnRemove(r.Entry, r.Cause) },
			func(err error) { t.opts.Report(fmt.Errorf("memoize: OnRemove: %w", err)) },
		)
	}
}

// lockToWrite is lock for a caller that may go on to write e, which can be nil. It also
// returns the entry that key has now. It evicts nothing, so the caller is free not to write.
//
// If the shard is too small to make the room for e, it takes Table.wide as well.
func (t *Table) lockToWrite(key, e *entry.Header) (s *shard, old *entry.Header) {
	s = t.lock(key.Hash)
	old = s.Find(key)
	if e == nil || s.CanPay(e, old) {
		return s, old
	}
	s.Finish()
	s.mu.Unlock()

	t.wide.Lock()
	s = t.lock(key.Hash)
	s.holdsWide = true
	return s, s.Find(key)
}

// write makes room for e, and stores it in place of old. Either may be nil. s and old
// must come from lockToWrite. cause is why old leaves.
func (t *Table) write(s *shard, e, old *entry.Header, cause store.Cause, now int64) {
	switch {
	case e == nil:
	case s.holdsWide:
		t.borrowRoom(s, e, old, now)
	case old == nil && s.WantsRival(e):
		t.challengeRival(s, now)
	}
	s.Write(e, old, cause, now)
}

// borrowRoom evicts from other shards until s can pay for the rest of e. It goes round
// them, and takes from those that have more than their share of what e leaves.
func (t *Table) borrowRoom(s *shard, e, old *entry.Header, now int64) {
	rest := t.Capacity() - e.Weight()
	for !s.CanPayAbove(e, old, rest>>s.Depth()) {
		if t.shardFor(t.donor) == s {
			t.donor = s.after()
			continue
		}
		other := t.lock(t.donor)
		if other.Weight() > rest>>other.Depth() {
			s.EvictFrom(&other.Store, now)
		}
		t.donor = other.after()
		other.mu.Unlock()
	}
}

// challengeRival lets s take room from the next of the other shards, if that one holds
// a much weaker entry. A rival that is busy is passed over.
func (t *Table) challengeRival(s *shard, now int64) {
	if t.shardFor(s.rival) == s {
		s.rival = s.after()
	}
	rival := t.tryLock(s.rival)
	if rival == nil {
		return
	}
	s.Challenge(&rival.Store, now)
	s.rival = rival.after()
	rival.mu.Unlock()
}

// after returns the first hash of the next shard. The first shard comes after the last.
// It needs no lock.
func (s *shard) after() uint32 { return s.Index.Range().Last + 1 }

package engine

import (
	"slices"

	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/store"
)

// A table starts with one shard. A shard is split in two when it has many entries, or
// when writers keep waiting for it. So a small cache costs little, whatever its capacity.
//
// The policy judges a key against the others of its shard, so a shard needs some
// hundreds of entries to judge as well as the whole cache would. One that must evict
// while it has few is merged with its neighbours again.
//
// Only the shards concerned are locked, and about a thousand entries move at most.
const (
	maxDepth = 6 // 64 shards

	manyEntries = 1024
	fewEntries  = 128

	// A shard is contended once it has waitsToSplit more waits than one for each
	// locksPerWait holds of its lock would explain.
	locksPerWait = 16
	waitsToSplit = 32
)

// noteContention keeps a balance that rises when s was waited for, and otherwise falls.
func (s *shard) noteContention(waited bool) {
	if waited {
		s.contention += locksPerWait
	} else if s.contention > 0 {
		s.contention--
	}
}

// reshape splits or merges s if it should be, and then retires it. It never waits.
func (t *Table) reshape(s *shard) {
	if t.backend != nil {
		return
	}
	pressed := s.WasPressed()
	switch {
	case s.Depth() < maxDepth && (s.Entries() > manyEntries || s.isContended()):
		t.split(s)
	case s.Depth() > 0 && pressed && s.Entries() < fewEntries:
		t.merge(s)
	}
}

// isContended reports whether writers keep waiting for s, and its halves would each
// have enough entries if the cache were full.
func (s *shard) isContended() bool {
	if s.contention < waitsToSplit*locksPerWait {
		return false
	}
	s.contention = 0
	meanWeight := max(1, s.Weight()/int64(max(1, s.Entries())))
	return s.Share()/meanWeight > manyEntries
}

func (t *Table) split(s *shard) {
	hashes := s.Index.Range()
	depth := s.Depth() + 1
	entries := s.Index.Len() / 2
	t.replace([]*shard{s}, t.newShard(hashes.First, depth, entries), t.newShard(hashes.Last, depth, entries))
}

// merge makes one shard of s and the other half of its parent's range. It gives up if
// any shard there is busy, or if the result would soon have to be split again.
func (t *Table) merge(s *shard) {
	depth := s.Depth() - 1
	parent := index.RangeOf(s.Index.Range().First, depth)
	old := []*shard{s}
	defer func() {
		for _, other := range old[1:] {
			other.mu.Unlock()
		}
	}()
	entries := s.Entries()
	for slot := slotOf(parent.First); slot <= slotOf(parent.Last); slot++ {
		if seen := t.directory[slot].Load(); seen == s || seen == old[len(old)-1] {
			continue
		}
		other := t.tryLock(slot << (32 - maxDepth))
		if other == nil {
			return
		}
		old = append(old, other)
		entries += other.Entries()
	}
	if entries <= manyEntries/2 {
		t.replace(old, t.newShard(parent.First, depth, entries))
	}
}

// replace moves everything from the old shards, which are locked, to new ones that cover
// the same hashes. It then puts those into use, and retires the old.
func (t *Table) replace(old []*shard, next ...*shard) {
	to := func(hash uint32) *shard {
		if hash <= next[0].Index.Range().Last {
			return next[0]
		}
		return next[1]
	}
	for _, s := range next {
		s.mu.Lock() // or it could be replaced in its turn while it is half published
		defer s.mu.Unlock()
	}
	var loads []*Load
	for _, s := range old {
		s.MoveTo(func(hash uint32) *store.Store { return &to(hash).Store })
		for hash, line := range s.lines {
			to(hash).lines.adopt(hash, line)
		}
		next[0].loadCounts.add(s.loadCounts)
		loads = s.flights.appendAll(loads)
		s.retired = true
	}
	slices.SortStableFunc(loads, byBeginning)
	for _, l := range loads {
		to(l.hash()).flights.add(l)
	}
	for _, s := range next {
		t.publish(s)
	}
}

package engine

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A load that is in flight during an invalidation by tag or by predicate may have
// read the origin too early, but whether the invalidation applies can only be judged
// once the value is known. So invalidations are numbered and logged, each load notes
// the number at which it began, and its ending checks the later ones. A value to which one
// applies is outdated: it is not stored, and only those who were waiting get it.
//
// An invalidation removes entries a few at a time, and a load that begins meanwhile
// may build on a value that it has yet to reach. So it takes its number when it ends,
// and until then it applies to every load.

// The log forgets what no load in flight needs. Beyond these bounds it forgets the
// oldest anyway, and the loads that needed them are all outdated.
const (
	maxTags       = 1 << 16
	maxPredicates = 1 << 10
)

// ongoing is the number of an invalidation that has not ended.
const ongoing = math.MaxUint64

// invalidations is a table's log. An invalidation is in open until it ends, and then in
// tagOrder or predicates until it is forgotten. Its methods are safe for concurrent use.
type invalidations struct {
	count  atomic.Uint64 // rises when one begins and when it ends
	latest atomic.Uint64 // the highest number given, or ongoing

	mu         sync.RWMutex // guards the fields below, and changes to those above
	open       []*invalidation
	tags       map[string]uint64 // each tag's latest number
	tagOrder   []*invalidation   // by number
	predicates []*invalidation   // likewise
	floor      uint64            // every load that began before this is outdated
}

// An invalidation is of the values that match or, if that is nil, of those that have tag.
type invalidation struct {
	tag   string
	match func(*entry.Header) bool

	opened uint64 // the log's count when it began
	number uint64 // and when it ended
}

// whileInvalidating calls sweep, which must remove the entries to which inv applies. It
// sees that inv is also applied to the loads that are in flight at any time until then.
func (t *Table) whileInvalidating(inv *invalidation, sweep func()) {
	t.invalidations.begin(inv)
	defer t.trimInvalidations()
	defer t.invalidations.end(inv)
	sweep()
}

func (log *invalidations) begin(inv *invalidation) {
	log.mu.Lock()
	defer log.mu.Unlock()
	inv.opened = log.count.Add(1)
	log.open = append(log.open, inv)
	log.latest.Store(ongoing)
}

func (log *invalidations) end(inv *invalidation) {
	log.mu.Lock()
	defer log.mu.Unlock()
	inv.number = log.count.Add(1)
	log.open = slices.DeleteFunc(log.open, func(other *invalidation) bool { return other == inv })
	if inv.match != nil {
		log.predicates = append(log.predicates, inv)
	} else {
		if log.tags == nil {
			log.tags = make(map[string]uint64)
		}
		log.tags[inv.tag] = inv.number
		log.tagOrder = append(log.tagOrder, inv)
	}
	if len(log.open) == 0 {
		log.latest.Store(inv.number)
	}
}

// since reports whether any invalidation has been under way since the count was seen.
func (log *invalidations) since(seen uint64) bool { return log.latest.Load() > seen }

// keptFor is since, but false while one is under way, which trims the log as it ends.
func (log *invalidations) keptFor(seen uint64) bool {
	latest := log.latest.Load()
	return latest > seen && latest != ongoing
}

// A review is how far a loaded value has been checked against the log.
type review struct {
	outdated bool
	upTo     uint64          // the log's count at the last check
	unjudged []*invalidation // the predicates that it must be put to next
	rounds   int
}

// check brings the review of l's value, which has these tags, up to date. It reports
// false if there are predicates to judge first, which must be done with no lock held.
func (log *invalidations) check(r *review, l *Load, tags []string) bool {
	log.mu.RLock()
	defer log.mu.RUnlock()
	if l.seen < log.floor || r.rounds > maxPredicates || log.hasAnyLocked(tags, l.seen) {
		r.outdated = true
	}
	r.unjudged = r.unjudged[:0]
	first, _ := slices.BinarySearchFunc(log.predicates, max(l.seen, r.upTo)+1, byNumber)
	for _, inv := range slices.Concat(log.predicates[first:], log.open) {
		// A predicate may itself load keys. So one that was under way when the load
		// began concerns it only if it can have built on a stored value.
		concernsLoad := inv.opened > l.seen || l.previous != nil
		if inv.match != nil && inv.opened > r.upTo && concernsLoad {
			r.unjudged = append(r.unjudged, inv)
		}
	}
	r.upTo = log.count.Load()
	return r.outdated || len(r.unjudged) == 0
}

// hasAnyLocked reports whether any of the tags has been invalidated since the count was seen.
func (log *invalidations) hasAnyLocked(tags []string, seen uint64) bool {
	for _, tag := range tags {
		if log.tags[tag] > seen {
			return true
		}
	}
	for _, inv := range log.open {
		if inv.match == nil && slices.Contains(tags, inv.tag) {
			return true
		}
	}
	return false
}

func byNumber(inv *invalidation, number uint64) int { return cmp.Compare(inv.number, number) }

// judge puts a value to the predicates that check found.
func (r *review) judge(value *entry.Header) {
	r.rounds++
	for _, inv := range r.unjudged {
		if inv.match(value) {
			r.outdated = true
			return
		}
	}
}

// forgetInvalidations trims the log if the shard for hash no longer needs any of it.
func (t *Table) forgetInvalidations(hash uint32) {
	s := t.lock(hash)
	oldest := s.flights.front
	needed := oldest != nil && t.invalidations.since(oldest.seen)
	t.unlock(s)
	if !needed {
		t.trimInvalidations()
	}
}

func (t *Table) trimInvalidations() {
	log := &t.invalidations
	oldest := log.count.Load()
	t.eachShard(func(s *shard) {
		if l := s.flights.front; l != nil {
			oldest = min(oldest, l.seen)
		}
	})
	log.mu.Lock()
	defer log.mu.Unlock()
	log.predicates = log.trimLocked(log.predicates, oldest, maxPredicates)
	log.tagOrder = log.trimLocked(log.tagOrder, oldest, maxTags)
	if log.tagOrder == nil {
		log.tags = nil
	}
}

// trimLocked returns list without the invalidations up to oldest, and with no more than limit.
func (log *invalidations) trimLocked(list []*invalidation, oldest uint64, limit int) []*invalidation {
	for len(list) > 0 {
		inv := list[0]
		needed := inv.number > oldest
		if needed && len(list) <= limit {
			return list
		}
		if needed {
			log.floor = max(log.floor, inv.number)
		}
		if inv.match == nil && log.tags[inv.tag] == inv.number {
			delete(log.tags, inv.tag)
		}
		list[0] = nil
		list = list[1:]
	}
	return nil
}

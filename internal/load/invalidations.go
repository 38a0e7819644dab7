package load

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// A load that is in flight during an invalidation by tag or by predicate may have
// read the origin too early, but whether the invalidation applies can only be judged
// once the value is known. So invalidations are numbered and logged, each load notes
// the number at which it began, and End checks the later ones. A value to which one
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

type invalidations[K comparable, V any] struct {
	count  atomic.Uint64 // rises when one begins and when it ends
	latest atomic.Uint64 // the highest number given, or ongoing

	mu         sync.RWMutex // guards the fields below, and changes to those above
	open       []*Invalidation[K, V]
	tags       map[string]uint64     // each tag's latest number
	tagOrder   []*Invalidation[K, V] // those that have ended, by number
	predicates []*Invalidation[K, V] // likewise
	floor      uint64                // every load that began before this is outdated
}

// An Invalidation is of the values that Match or, if that is nil, of those that have Tag.
type Invalidation[K comparable, V any] struct {
	Tag   string
	Match func(K, V) bool

	opened, number uint64
}

// Invalidate calls sweep, which must remove the entries to which inv applies. It sees
// that inv is also applied to the loads that are in flight at any time until then.
func (t *Table[K, V]) Invalidate(inv *Invalidation[K, V], sweep func()) {
	log := &t.invalidations
	log.mu.Lock()
	inv.opened = log.count.Add(1)
	log.open = append(log.open, inv)
	log.latest.Store(ongoing)
	log.mu.Unlock()
	defer func() {
		log.close(inv)
		t.trimInvalidations()
	}()
	sweep()
}

func (log *invalidations[K, V]) close(inv *Invalidation[K, V]) {
	log.mu.Lock()
	defer log.mu.Unlock()
	inv.number = log.count.Add(1)
	log.open = slices.DeleteFunc(log.open, func(other *Invalidation[K, V]) bool { return other == inv })
	if inv.Match != nil {
		log.predicates = append(log.predicates, inv)
	} else {
		if log.tags == nil {
			log.tags = make(map[string]uint64)
		}
		log.tags[inv.Tag] = inv.number
		log.tagOrder = append(log.tagOrder, inv)
	}
	if len(log.open) == 0 {
		log.latest.Store(inv.number)
	}
}

// since reports whether any invalidation has been under way since the count was seen.
func (log *invalidations[K, V]) since(seen uint64) bool { return log.latest.Load() > seen }

// keptFor is since, but false while one is under way, which trims the log as it ends.
func (log *invalidations[K, V]) keptFor(seen uint64) bool {
	latest := log.latest.Load()
	return latest > seen && latest != ongoing
}

// check finds out whether o's value is outdated. It reports false if it cannot tell,
// because there are predicates, which must be judged with no lock held.
func (log *invalidations[K, V]) check(o *Outcome[K, V]) bool {
	log.mu.RLock()
	defer log.mu.RUnlock()
	seen := o.Load.seen
	o.outdated = o.outdated || seen < log.floor || o.rounds > maxPredicates
	for _, tag := range o.tags {
		o.outdated = o.outdated || log.tags[tag] > seen
	}
	for _, inv := range log.open {
		o.outdated = o.outdated || inv.Match == nil && slices.Contains(o.tags, inv.Tag)
	}
	o.unjudged = o.unjudged[:0]
	first, _ := slices.BinarySearchFunc(log.predicates, max(seen, o.judged)+1, byNumber)
	for _, list := range [][]*Invalidation[K, V]{log.predicates[first:], log.open} {
		for _, inv := range list {
			// A predicate may itself load keys, so one that is under way concerns a
			// later load only if that can have built on a stored value.
			if inv.Match != nil && inv.opened > o.judged && (inv.opened > seen || o.Load.previous != nil) {
				o.unjudged = append(o.unjudged, inv)
			}
		}
	}
	o.judged = log.count.Load()
	return o.outdated || len(o.unjudged) == 0
}

func byNumber[K comparable, V any](inv *Invalidation[K, V], number uint64) int {
	return cmp.Compare(inv.number, number)
}

// judge puts o's value to the predicates that check found.
func (o *Outcome[K, V]) judge() {
	o.rounds++
	for _, inv := range o.unjudged {
		o.outdated = o.outdated || inv.Match(o.Load.Key(), o.Value)
	}
}

// forgetInvalidations trims the log if the shard for hash no longer needs any of it.
func (t *Table[K, V]) forgetInvalidations(hash uint32) {
	s := t.Lock(hash)
	needed := s.Loads.front != nil && t.invalidations.since(s.Loads.front.seen)
	t.Unlock(s)
	if !needed {
		t.trimInvalidations()
	}
}

func (t *Table[K, V]) trimInvalidations() {
	log := &t.invalidations
	oldest := log.count.Load()
	t.Each(func(s *Shard[K, V]) {
		if l := s.Loads.front; l != nil {
			oldest = min(oldest, l.seen)
		}
	})
	log.mu.Lock()
	defer log.mu.Unlock()
	log.trim(&log.predicates, oldest, maxPredicates)
	if log.trim(&log.tagOrder, oldest, maxTags); log.tagOrder == nil {
		log.tags = nil
	}
}

// trim drops from list the invalidations up to oldest, and any more than limit.
func (log *invalidations[K, V]) trim(list *[]*Invalidation[K, V], oldest uint64, limit int) {
	for len(*list) > limit || len(*list) > 0 && (*list)[0].number <= oldest {
		inv := (*list)[0]
		if (*list)[0], *list = nil, (*list)[1:]; inv.number > oldest {
			log.floor = max(log.floor, inv.number)
		}
		if inv.Match == nil && log.tags[inv.Tag] == inv.number {
			delete(log.tags, inv.Tag)
		}
	}
	if len(*list) == 0 {
		*list = nil
	}
}

// tookBack reports whether l's loader was given the previous value, and that has left
// the cache since. OnRemove may have closed it, so if the loader returns it, it is outdated.
func (t *Table[K, V]) tookBack(s *Shard[K, V], l *Load[K, V]) bool {
	return l.lent.Load() && t.Notifies() && !s.Holds(l.previous)
}

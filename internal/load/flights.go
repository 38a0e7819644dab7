package load

import (
	"cmp"
	"container/list"
	"slices"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Flights is one shard's loads that have begun, and whose waiters have not been woken.
// It finds them by key, and keeps them in the order that they began. Its methods need
// the shard locked.
//
// It is linked through the loads themselves. A map would hash each key three more
// times under the lock, and would need a list beside it for the order.
type Flights[K comparable, V any] struct {
	joinable    int
	len         int
	front, back *Load[K, V]
	chains      []*Load[K, V]    // by hash; a power of two long, or nil
	claims      map[K]*list.List // each key's line of *Claim; nil while there are none
	Counts      Counts
}

// Counts are the loads that have ended, those that failed, and their total time.
type Counts struct {
	Loads, Failures uint64
	Time            int64
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.Loads += other.Loads
	c.Failures += other.Failures
	c.Time += other.Time
}

func (c *Counts) record(took int64, failed bool) {
	c.Loads++
	c.Time += max(0, took)
	if failed {
		c.Failures++
	}
}

// links are a load's place in Flights.
type links[K comparable, V any] struct{ prev, next, sibling *Load[K, V] }

const minChains = 8

// Joinable returns the number of loads that may be joined.
func (f *Flights[K, V]) Joinable() int { return f.joinable }

// Find returns key's joinable load, or nil.
func (f *Flights[K, V]) Find(key K, hash uint32) *Load[K, V] {
	if f.joinable == 0 {
		return nil
	}
	for l := *f.chain(hash); l != nil; l = l.sibling {
		if l.hash == hash && l.state.Load() == joinable && l.ctx.key == key {
			return l
		}
	}
	return nil
}

// FindAll returns all of key's loads.
func (f *Flights[K, V]) FindAll(key K, hash uint32) (loads []*Load[K, V]) {
	if f.len == 0 {
		return nil
	}
	for l := *f.chain(hash); l != nil; l = l.sibling {
		if l.ctx.key == key {
			loads = append(loads, l)
		}
	}
	return loads
}

// Oldest returns the joinable load that began first, or nil.
func (f *Flights[K, V]) Oldest() *Load[K, V] {
	for l := range f.All {
		if l.state.Load() == joinable {
			return l
		}
	}
	return nil
}

// All yields the loads, oldest first. The loop must not add or remove any.
func (f *Flights[K, V]) All(yield func(*Load[K, V]) bool) {
	for l := f.front; l != nil && yield(l); {
		l = l.next
	}
}

// Revoke revokes l, which may be nil, and reports whether it was joinable.
func (f *Flights[K, V]) Revoke(l *Load[K, V]) bool { return l != nil && f.moveOn(l, revoked) }

// RevokeKey revokes key's joinable load, if it has one.
func (f *Flights[K, V]) RevokeKey(key K, hash uint32) {
	if f.joinable > 0 {
		f.Revoke(f.Find(key, hash))
	}
}

// RevokeLoadOf is RevokeKey for e's key.
func (f *Flights[K, V]) RevokeLoadOf(e *entry.Entry[K, V]) {
	f.RevokeKey(e.Key(), entry.HeadOf(e).Hash)
}

// Clear is for the invalidation of every key. It revokes every load, and tells every claim.
func (f *Flights[K, V]) Clear() {
	for l := range f.All {
		f.Revoke(l)
	}
	for key := range f.claims {
		f.Claimant(key).Wrote(BySet)
	}
}

// moveOn takes l to a later state, and reports whether it was joinable.
func (f *Flights[K, V]) moveOn(l *Load[K, V], state uint32) bool {
	was := l.state.Load()
	if was < state {
		l.state.Store(state)
	}
	if was != joinable {
		return false
	}
	f.joinable--
	if l.previous != nil {
		markReloading(l.previous, false)
	}
	return true
}

// markReloading tells hits whether e is being reloaded, and returns what they were told before.
func markReloading[K comparable, V any](e *entry.Entry[K, V], reloading bool) (was bool) {
	h := entry.HeadOf(e)
	if h.Notes().Reloading == reloading {
		return reloading
	}
	return h.Amend(func(n *entry.Notes) { n.Reloading = reloading }).Reloading
}

func (f *Flights[K, V]) chain(hash uint32) **Load[K, V] {
	return &f.chains[hash&uint32(len(f.chains)-1)]
}

func (f *Flights[K, V]) add(l *Load[K, V]) {
	if f.len++; f.len > len(f.chains) {
		f.resize(max(minChains, 2*len(f.chains)))
	}
	if l.prev, l.next = f.back, nil; f.back == nil {
		f.front = l
	} else {
		f.back.next = l
	}
	f.back = l
	f.link(l)
	if l.state.Load() == joinable {
		f.joinable++
	}
}

func (f *Flights[K, V]) link(l *Load[K, V]) {
	chain := f.chain(l.hash)
	l.sibling, *chain = *chain, l
}

// remove takes out l, which must be decided.
func (f *Flights[K, V]) remove(l *Load[K, V]) {
	at := f.chain(l.hash)
	for *at != l {
		at = &(*at).sibling
	}
	*at = l.sibling
	if l.prev == nil {
		f.front = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		f.back = l.prev
	} else {
		l.next.prev = l.prev
	}
	l.links = links[K, V]{}
	if f.len--; f.len < len(f.chains)/8 && len(f.chains) > minChains {
		f.resize(len(f.chains) / 2)
	}
}

func (f *Flights[K, V]) resize(chains int) {
	f.chains = make([]*Load[K, V], chains)
	for l := range f.All {
		f.link(l)
	}
}

// regroup moves loads to new shards.
func regroup[K comparable, V any](from []*Flights[K, V], to func(hash uint32) *Flights[K, V]) {
	var loads []*Load[K, V]
	for _, f := range from {
		loads = slices.AppendSeq(loads, f.All)
		to(0).Counts.Add(f.Counts)
		f.moveClaims(to)
	}
	slices.SortStableFunc(loads, func(a, b *Load[K, V]) int {
		return cmp.Or(cmp.Compare(a.seen, b.seen), cmp.Compare(a.began, b.began))
	})
	for _, l := range loads {
		to(l.hash).add(l)
	}
}

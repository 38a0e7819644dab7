package engine

import "github.com/cortado-cache/cortado/internal/entry"

// flights is one shard's loads in flight. Its methods need the shard locked.
//
// Each load is in a list, in the order of beginning, until no hook can hold up its
// waiters any more. While it is joinable it is also in a hash table. Revoked loads are
// kept out of that, since one key can have any number of them.
//
// Both are linked through the loads themselves. A map would hash each key three more
// times under the lock, and would need a list beside it for the order.
type flights struct {
	front, back *Load
	chains      []*Load // by hash; a power of two long, or nil
	joinable    int     // the loads in chains
}

// links are a load's place in flights.
type links struct{ prev, next, sibling *Load }

const minChains = 8

// find returns key's joinable load, or nil.
func (f *flights) find(key *entry.Header) *Load {
	if f.joinable == 0 {
		return nil
	}
	for l := *f.chain(key.Hash); l != nil; l = l.sibling {
		if l.hash() == key.Hash && l.table.opts.SameKey(l.Key(), key) {
			return l
		}
	}
	return nil
}

// all yields the loads, oldest first. The loop must not add or remove any.
func (f *flights) all(yield func(*Load) bool) {
	l := f.front
	for l != nil && yield(l) {
		l = l.next
	}
}

func (f *flights) appendAll(loads []*Load) []*Load {
	for l := range f.all {
		loads = append(loads, l)
	}
	return loads
}

// add puts l at the back of the list, and into the hash table if it is joinable.
func (f *flights) add(l *Load) {
	l.links = links{prev: f.back}
	if f.back == nil {
		f.front = l
	} else {
		f.back.next = l
	}
	f.back = l
	if !l.isJoinable() {
		return
	}
	f.joinable++
	if f.joinable > len(f.chains) {
		f.resize(max(minChains, 2*len(f.chains)))
	}
	f.link(l)
}

// revoke revokes l, which must be joinable.
func (f *flights) revoke(l *Load) { f.advance(l, revoked) }

func (f *flights) revokeAll() {
	chains := f.chains
	f.chains = nil
	f.joinable = 0
	for _, l := range chains {
		for l != nil {
			next := l.sibling
			l.sibling = nil
			l.state.Store(revoked)
			l.stopReloading()
			l = next
		}
	}
}

// advance takes l to a later state.
func (f *flights) advance(l *Load, state uint32) {
	wasJoinable := l.isJoinable()
	l.state.Store(state)
	if !wasJoinable {
		return
	}
	l.stopReloading()
	at := f.chain(l.hash())
	for *at != l {
		at = &(*at).sibling
	}
	*at = l.sibling
	l.sibling = nil
	f.joinable--
	if f.joinable < len(f.chains)/8 && len(f.chains) > minChains {
		f.resize(len(f.chains) / 2)
	}
}

// stopReloading tells hits that the value which l was to replace is not being reloaded.
func (l *Load) stopReloading() {
	if l.previous != nil {
		markReloading(l.previous, false)
	}
}

// remove takes l, which must be decided, out of the list.
func (f *flights) remove(l *Load) {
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
	l.links = links{}
}

func (f *flights) chain(hash uint32) **Load { return &f.chains[hash&uint32(len(f.chains)-1)] }

func (f *flights) link(l *Load) {
	chain := f.chain(l.hash())
	l.sibling = *chain
	*chain = l
}

func (f *flights) resize(size int) {
	old := f.chains
	f.chains = make([]*Load, size)
	for _, l := range old {
		for l != nil {
			next := l.sibling
			f.link(l)
			l = next
		}
	}
}

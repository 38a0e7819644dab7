package memoize

import "iter"

// flights is the one table of loads that have begun and not ended, revoked or not.
// It finds them by key, and keeps them in the order that they began.
//
// It is linked through the loads themselves. A map would hash each key three
// times under the lock, and would need a list beside it for the order.
type flights[K comparable, V any] struct {
	chains      []*Load[K, V] // by hash; a power of two long
	front, back *Load[K, V]
	len         int
	current     int // how many have not been revoked
}

// flightLinks are a load's place in flights.
type flightLinks[K comparable, V any] struct {
	prev, next, sibling *Load[K, V]
	hash                uint32
}

const minChains = 8

func (f *flights[K, V]) chain(hash uint32) **Load[K, V] {
	return &f.chains[hash&uint32(len(f.chains)-1)]
}

// find returns the load of key that has not been revoked, or nil.
func (f *flights[K, V]) find(key K, hash uint32) *Load[K, V] {
	for l := *f.chain(hash); l != nil; l = l.sibling {
		if l.hash == hash && l.key == key && l.current {
			return l
		}
	}
	return nil
}

func (f *flights[K, V]) add(l *Load[K, V]) {
	if l.prev = f.back; f.back == nil {
		f.front = l
	} else {
		f.back.next = l
	}
	f.back = l
	f.link(l)
	if f.len++; f.len > len(f.chains) {
		f.resize(2 * len(f.chains))
	}
}

func (f *flights[K, V]) link(l *Load[K, V]) {
	chain := f.chain(l.hash)
	l.sibling, *chain = *chain, l
}

func (f *flights[K, V]) remove(l *Load[K, V]) {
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
	l.prev, l.next, l.sibling = nil, nil, nil
	if f.len--; f.len < len(f.chains)/8 && len(f.chains) > minChains {
		f.resize(len(f.chains) / 2)
	}
}

func (f *flights[K, V]) resize(chains int) {
	f.chains = make([]*Load[K, V], chains)
	for l := range f.all() {
		f.link(l)
	}
}

// all yields the loads, oldest first. The loop must not add or remove any.
func (f *flights[K, V]) all() iter.Seq[*Load[K, V]] {
	return func(yield func(*Load[K, V]) bool) {
		for l := f.front; l != nil && yield(l); {
			l = l.next
		}
	}
}

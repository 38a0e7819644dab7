package memoize

import "github.com/cortado-cache/cortado/internal/entry"

// A load has the right to be joined and to store from begin until revoke, and is in
// flight until retire. These methods need mu held.

// current returns key's load that may be joined and may store, or nil.
func (t *table[K, V]) current(key K) *Load[K, V] {
	if t.loads.current == 0 {
		return nil
	}
	return t.loads.find(key, t.hash(key))
}

// begin makes l its key's load. previous is what is stored for the key, or nil.
func (t *table[K, V]) begin(l *Load[K, V], previous *entry.Entry[K, V]) {
	t.loads.add(l)
	t.timeoutAlarm.Set(l.deadline)
	if storable(l.key) {
		l.current = true
		t.loads.current++
	}
	if previous != nil && isValue(previous) {
		l.previous = previous
		amend(previous, func(x *entry.Extra) { x.Reloading = true })
	}
}

// revoke takes from l, which may be nil, the right to be joined and to store.
// It reports whether l had that right.
func (t *table[K, V]) revoke(l *Load[K, V]) bool {
	if l == nil || !l.current {
		return false
	}
	l.current = false
	t.loads.current--
	if l.previous != nil {
		amend(l.previous, func(x *entry.Extra) { x.Reloading = false })
	}
	return true
}

// retire ends l. The caller must then settle its promise.
func (t *table[K, V]) retire(l *Load[K, V]) {
	t.revoke(l)
	t.loads.remove(l)
	l.ended = true
}

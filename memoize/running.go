package memoize

import "time"

// This file is for caches whose callers do the loading, so that a Starter has
// nowhere to keep its Load. None of these methods counts as waiting for one.

// Current returns key's load in flight, or nil.
func (c *Cache[K, V]) Current(key K) (l *Load[K, V]) {
	c.write(func() { l = c.current(key) })
	return l
}

// Oldest returns the load that has been in flight the longest, or nil. It passes
// over revoked loads.
func (c *Cache[K, V]) Oldest() (l *Load[K, V]) {
	c.write(func() {
		for l = c.loads.front; l != nil && !l.current; {
			l = l.next
		}
	})
	return l
}

// SettleAll calls [Load.Settle] on each load of key that has not ended, revoked or not.
func (c *Cache[K, V]) SettleAll(key K, value V, err error) {
	var loads []*Load[K, V]
	c.write(func() {
		for l := *c.loads.chain(c.hash(key)); l != nil; l = l.sibling {
			if l.key == key {
				loads = append(loads, l)
			}
		}
	})
	for _, l := range loads {
		l.Settle(value, err)
	}
}

// Age returns how long ago the load began. It can reach LoadTimeout a moment
// before the load ends, since that takes a timer.
func (l *Load[K, V]) Age() time.Duration {
	return time.Duration(max(0, l.cache.clock.Now()-l.began))
}

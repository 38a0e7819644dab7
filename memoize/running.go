package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/load"
)

// This file is for caches whose callers do the loading, so that a Starter has
// nowhere to keep its Load. None of these methods counts as waiting for one.

// Current returns key's load in flight, or nil.
func (c *Cache[K, V]) Current(key K) (l *Load[K, V]) {
	c.write(key, func(s *load.Shard[K, V]) { l = (*Load[K, V])(s.Loads.Find(key, c.entries.Hash(key))) })
	return l
}

// Oldest returns the load that has been in flight the longest, or nil. It passes
// over revoked loads.
func (c *Cache[K, V]) Oldest() *Load[K, V] {
	var oldest *load.Load[K, V]
	c.entries.AtOnce(func(s *load.Shard[K, V]) {
		if l := s.Loads.Oldest(); l != nil && (oldest == nil || l.Began() < oldest.Began()) {
			oldest = l
		}
	})
	return (*Load[K, V])(oldest)
}

// SettleAll calls [Load.Settle] on each load of key that has not ended, revoked or not.
func (c *Cache[K, V]) SettleAll(key K, value V, err error) {
	var loads []*load.Load[K, V]
	c.write(key, func(s *load.Shard[K, V]) { loads = s.Loads.FindAll(key, c.entries.Hash(key)) })
	for _, l := range loads {
		(*Load[K, V])(l).Settle(value, err)
	}
}

// Age returns how long ago the load began. It can reach LoadTimeout a moment
// before the load ends, since that takes a timer.
func (l *Load[K, V]) Age() time.Duration {
	return time.Duration(max(0, l.inner().Table().Clock.Now()-l.inner().Began()))
}

// Reclaim removes the expired entries now, where the cache's timer would do so a
// moment later. While none is due it reads the clock and takes no lock.
func (c *Cache[K, V]) Reclaim() { c.entries.Reclaim() }

package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
)

// Current returns key's load in flight, or nil.
//
// Deprecated: Keep the Load that your [Starter] is handed, or use [Cache.Loading].
func (c *Cache[K, V]) Current(key K) (l *Load[K, V]) {
	return (*Load[K, V])(c.table.Current(c.headerOf(key)))
}

// Oldest returns the load that has been in flight the longest, or nil. It passes
// over revoked loads.
//
// Deprecated: To bound how long work holds a place, use [Limiter.Ask] and [Turn.DoneIn].
func (c *Cache[K, V]) Oldest() *Load[K, V] { return (*Load[K, V])(c.table.Oldest()) }

// SettleAll calls [Load.Settle] on each load of key that has not ended, revoked or not.
//
// Deprecated: Keep the Loads that your [Starter] is handed, and settle those.
func (c *Cache[K, V]) SettleAll(key K, value V, err error) {
	for _, l := range c.table.LoadsOf(c.headerOf(key)) {
		(*Load[K, V])(l).Settle(value, err)
	}
}

// Age returns how long ago the load began. It can reach LoadTimeout a moment
// before the load ends, since that takes a timer.
//
// Deprecated: Use [Ref.Age], or read the clock in your [Starter].
func (l *Load[K, V]) Age() time.Duration { return (*engine.Load)(l).Age() }

package tiered

import (
	"cmp"
	"hash/crc32"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// A record's times are the fleet's. This file works them out, and turns them into the
// times of a local copy.

// ttlOf returns the lifetime of a value that is written at a store key.
func (c *Cache[K, V]) ttlOf(key K, value V, name string, written keyspace.Time) time.Duration {
	ttl := c.opts.TTL
	if c.opts.TTLFunc != nil {
		ttl = c.opts.TTLFunc(key, value)
	}
	return c.jitter(ttl, name, written)
}

// jitter shortens d by the share that TTLJitter takes from one write. Every process
// works out the same share, so they agree on when the value is due for a refresh.
func (c *Cache[K, V]) jitter(d time.Duration, name string, written keyspace.Time) time.Duration {
	if c.opts.TTLJitter == 0 {
		return d
	}
	return timing.JitterFor(d, c.opts.TTLJitter, crc32.ChecksumIEEE([]byte(name)), int64(written))
}

// refreshAge returns the age at which a value with this lifetime is due for a refresh,
// before any jitter. It is 0 if values are not refreshed.
func (o *Options[K, V]) refreshAge(lifetime time.Duration) time.Duration {
	if o.RefreshRatio > 0 {
		return max(1, time.Duration(o.RefreshRatio*float64(lifetime)))
	}
	return o.RefreshAfter
}

// untilRefresh returns how long it is before the value r is due for a refresh.
func (c *Cache[K, V]) untilRefresh(name string, r *keyspace.Record, now keyspace.Time) time.Duration {
	age := c.opts.refreshAge(r.Expires.Since(r.Written))
	if c.opts.RefreshAfter > 0 { // a lifetime has had its jitter already
		age = c.jitter(age, name, r.Written)
	}
	return r.Written.Add(age).Since(now)
}

// dueAge is the age at which the local cache refreshes a copy. That is not the value's
// own age: each copy starts at the age that makes it due when this process should next
// ask the store. So any age will do that no wait exceeds.
const dueAge = memoize.Forever / 4

// refreshes reports whether values are refreshed ahead of their expiry.
func (o *Options[K, V]) refreshes() bool { return o.RefreshAfter > 0 || o.RefreshRatio > 0 }

// localTTL returns how long a copy is trusted, by whether other processes' writes are heard.
func (o *Options[K, V]) localTTL(hearing bool) time.Duration {
	longest := cmp.Or(o.TTL, memoize.Forever) // it is 0 with TTLFunc
	if !hearing {
		longest = min(longest, 5*time.Second)
	}
	return cmp.Or(o.LocalTTL, longest)
}

// copyOf returns the result that keeps a local copy of r, the record at a store key.
// it is r's value, if r has one.
func (c *Cache[K, V]) copyOf(l *load[K, V], name string, r *keyspace.Record, it item[V]) result[K, V] {
	now := c.fleet.Now()
	heard := c.fleet.Hearing()
	left := r.Expires.Since(now)
	res := result[K, V]{Load: l, TTL: min(left, c.opts.localTTL(heard)), Tags: []string{name}}
	if r.Kind != keyspace.Value {
		res.Err = ErrNotFound
		if heard {
			res.Tags = append(res.Tags, heardTag)
		}
		return res
	}
	for _, tag := range r.Tags {
		res.Tags = append(res.Tags, c.ns.Tag(tag))
	}
	if it.history == nil {
		it.history = new(history)
	}
	it.written.Store(int64(r.Written))
	it.expires.Store(int64(r.Expires))
	it.heard.Store(heard)
	res.Value = it

	if c.opts.refreshes() {
		next := c.untilRefresh(name, r, now)
		if next == 0 && r.Leased(now) { // another process is at it
			next = min(c.opts.refreshAge(r.Expires.Since(r.Written))/10, time.Second, res.TTL/2)
		}
		if res.TTL < left { // or readers would wait for the store when LocalTTL ends
			next = min(next, res.TTL-res.TTL/5)
		}
		res.Age = dueAge - min(next, dueAge)
	}
	return res
}

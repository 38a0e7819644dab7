// Package storm is a cache that tells its callers when to fetch, so that no
// storm of requests reaches the origin.
//
// [Cache.Get] answers [ErrNoSuchEntry] to the one caller whose turn it is to fetch
// a key, and holds the others until that caller's [Cache.Put]. Shortly before an
// entry expires, one caller is told to renew it while the others go on using it.
// Only so many keys are fetched at once. [Cache.GetOrLoad] does all this for you.
//
// The rules are those of the AWS Encryption SDK's storm-tracking cache.
package storm

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

var (
	// ErrNoSuchEntry tells a caller of Get that it is its turn to fetch the key.
	ErrNoSuchEntry = errors.New("storm: no such entry")

	// ErrInFlightTTLExceeded fails a caller that has waited for InFlightTTL.
	ErrInFlightTTLExceeded = errors.New("storm: InFlightTTL exceeded")

	// ErrClosed fails the waiters of a cache that is closed, and every later Get.
	ErrClosed = memoize.ErrClosed

	// ErrNotFound is what a fetch returns, or wraps, for a key that no longer has a
	// value. It removes the entry being renewed, which any other failure leaves.
	ErrNotFound = memoize.ErrNotFound

	// ErrCycle fails a fetch's call for its own missing key.
	ErrCycle = memoize.ErrCycle

	// errWithdrawn ends the marks of a key that is deleted or given up. No caller sees it.
	errWithdrawn = errors.New("storm: turn withdrawn")
)

// Cache is a storm-tracking cache. Its methods are safe for concurrent use, and
// only Get and GetOrLoad wait for a fetch.
type Cache[K comparable, V any] struct {
	// store holds the entries, and the marks: a key is in flight while it has a
	// load there. Nothing runs that load, unless GetOrLoad began it.
	store  *memoize.Cache[K, Record[V]]
	opts   Options[K, V]
	clock  *timing.Clock
	report func(error)

	// mu guards the fields below, and makes one step of counting the marks and
	// adding one. A hit outside the grace period does not take it.
	mu     sync.Mutex
	closed bool
	lines  map[K]*line[K, V] // the callers that are waiting
	ready  list.List         // the lines that lack only a slot, longest wait first
	lapse  *timing.Alarm     // rings when the oldest mark gives up its slot
	shared uint64            // waiters that a Put has answered
}

// New returns an empty cache, or an error that names the bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	opts.setDefaults()
	if err := opts.validate(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{
		opts:   opts,
		clock:  timing.New(opts.Clock, 0),
		report: guard.Reporter(opts.OnError),
		lines:  make(map[K]*line[K, V]),
	}
	c.lapse = c.clock.NewWeakAlarm(func() { c.locked(c.serve) })
	store, err := memoize.New(memoize.Options[K, Record[V]]{
		Capacity:    max(opts.Capacity, 1),
		Backend:     opts.Backend,
		TTLFunc:     func(_ K, r Record[V]) time.Duration { return c.lifetime(r) },
		LoadTimeout: opts.InFlightTTL,
		OnError: func(err error) {
			if !errors.Is(err, errWithdrawn) {
				c.report(err)
			}
		},
		RecordStats: opts.RecordStats,
		TraceLoad:   opts.TraceLoad,
		Clock:       opts.Clock,
	})
	if err != nil {
		return nil, err
	}
	c.store = evicting.Wrap(store)
	return c, nil
}

// lifetime returns how long r may be kept.
func (c *Cache[K, V]) lifetime(r Record[V]) time.Duration {
	if c.opts.Capacity < 0 {
		return 0
	}
	return c.left(r)
}

// left returns the time until r expires.
func (c *Cache[K, V]) left(r Record[V]) time.Duration { return c.opts.Clock.Until(r.entry.ExpiresAt) }

// locked runs fn under mu, unless the cache is closed.
func (c *Cache[K, V]) locked(fn func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		fn()
	}
}

// Get returns key's entry, or [ErrNoSuchEntry] if it is this caller's turn to
// fetch it. That caller should then call Put, or GiveUp.
//
// While there is an entry, Get does not block. Otherwise it blocks until there is
// an entry or a turn, ctx ends, or InFlightTTL has passed. A ctx that is already
// over is given no turn.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (Entry[V], error) {
	if r, ok := c.hit(key); ok {
		return r.read(), nil
	}
	switch got := c.ask(ctx, key, false); {
	case got.err != nil:
		return Entry[V]{}, got.err
	case got.turn != nil:
		return Entry[V]{}, ErrNoSuchEntry
	default:
		return got.record.read(), nil
	}
}

// hit returns key's record if it has not reached its grace period.
func (c *Cache[K, V]) hit(key K) (Record[V], bool) {
	c.store.Reclaim()
	r, ok := c.store.GetIfPresent(key)
	return r, ok && c.left(r) > c.opts.GracePeriod
}

// Put stores entry in place of any other, ends key's time in flight, and answers
// the callers that are waiting for it. An entry that has expired is not stored,
// and the turn passes to one of them.
func (c *Cache[K, V]) Put(key K, entry Entry[V]) {
	if entry.ExpiresAt.IsZero() {
		c.report(errors.New("storm: Put stored nothing, as the entry has no ExpiresAt"))
	}
	r := newRecord(entry, c.opts.Clock)
	c.locked(func() { c.put(key, r) })
}

// put needs mu held.
func (c *Cache[K, V]) put(key K, r Record[V]) {
	mark := c.store.Current(key)
	c.store.Set(key, r)
	if mark != nil {
		mark.Settle(r, nil) // which spares SettleAll its search, unless a key has been handed on
	}
	c.store.SettleAll(key, r, nil)
	// The waiters are handed r and not sent to look, as the backend may have refused it.
	if l := c.lines[key]; l != nil && c.lifetime(r) > 0 {
		c.shared += uint64(l.waiters.Len())
		c.dismiss(l, outcome[K, V]{record: r, found: true})
	}
	c.review(key)
}

// Delete removes key's entry and ends its time in flight, so that the next caller
// has a turn. What GetOrLoad was fetching for key is cancelled and not stored.
func (c *Cache[K, V]) Delete(key K) {
	c.locked(func() {
		c.store.SettleAll(key, Record[V]{}, errWithdrawn)
		c.store.Invalidate(key)
		c.review(key)
	})
}

// GiveUp is for a caller that had a turn and has nothing to Put. It ends key's
// time in flight, so that the next caller has a turn, and keeps any entry.
func (c *Cache[K, V]) GiveUp(key K) {
	c.locked(func() {
		if mark := c.store.Current(key); mark != nil {
			c.withdraw(mark)
		}
	})
}

// Len returns the number of entries stored.
func (c *Cache[K, V]) Len() int { return c.store.Len() }

// Stats returns the cache's statistics. The counts need RecordStats. Each turn is
// a load, and one that does not end in a Put is a failure.
func (c *Cache[K, V]) Stats() memoize.Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.revokeLapsed()
	stats := c.store.Stats()
	if c.opts.RecordStats {
		stats.SharedLoads = c.shared
	}
	return stats
}

// Close fails waiters and later reads with [ErrClosed], cancels what GetOrLoad is
// fetching, and removes every entry. Later writes do nothing. It is idempotent,
// safe beside any call, and always returns nil.
func (c *Cache[K, V]) Close() error {
	c.locked(func() {
		c.closed = true
		c.lapse.Stop()
		_ = c.store.Close()
		for _, l := range c.lines {
			c.dismiss(l, outcome[K, V]{err: ErrClosed})
		}
	})
	return nil
}

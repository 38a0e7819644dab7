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
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/guard"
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
)

// Cache is a storm-tracking cache. Its methods are safe for concurrent use, and
// only Get and GetOrLoad wait for a fetch.
type Cache[K comparable, V any] struct {
	// store holds the entries, and a load for each turn. Nothing runs that load,
	// unless GetOrLoad began it.
	store  *memoize.Cache[K, Record[V]]
	slots  *memoize.Limiter // FanOut of them, each held for InFlightTTL at most
	opts   Options[K, V]
	report func(error)
	shared atomic.Uint64 // waiters that a Put has answered

	// mu guards closed and changes to flights, and makes one step of a write and the end of its
	// key's turns. A hit that starts no renewal does not take it.
	mu      sync.Mutex
	closed  bool
	flights *memoize.Cache[K, *flight[K, V]]
}

// New returns an empty cache, or an error that names the bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	opts.setDefaults()
	if err := opts.validate(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{opts: opts, report: guard.BriefReporter(opts.OnError)}
	// The options of these two are valid, whatever opts says.
	c.slots, _ = memoize.NewLimiter(memoize.LimitOptions{MaxLoads: opts.FanOut, MaxQueued: math.MaxInt, Clock: opts.Clock})
	c.flights, _ = memoize.New(memoize.Options[K, *flight[K, V]]{Capacity: memoize.Unbounded, Clock: opts.Clock})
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

		ClockResolution: opts.GraceInterval, // saves a hit one reading; read judges expiry itself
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
	return c.read(ctx, key, nil)
}

// GetOrLoad returns key's entry, and does any fetching for the caller. When it is this
// caller's turn, it calls fetch, and puts the entry or returns the error. It blocks for
// InFlightTTL at most, in all. A renewal runs in the background, and the caller has the
// present entry at once. After a failure, key is not fetched again until GraceInterval
// has passed since that fetch began.
//
// fetch runs on its own goroutine, and goes on if ctx ends. Its context has ctx's
// values, and ends at InFlightTTL, at Close, or when key is put or deleted. A panic
// is returned as a [github.com/cortado-cache/cortado/future.PanicError].
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, fetch func(context.Context, K) (Entry[V], error)) (Entry[V], error) {
	if fetch == nil {
		fetch = func(context.Context, K) (Entry[V], error) {
			return Entry[V]{}, errors.New("storm: fetch must not be nil")
		}
	}
	return c.read(ctx, key, fetch)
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
	c.store.Set(key, r)
	if f, ok := c.flights.GetIfPresent(key); ok {
		f.end(f.loads, r, nil)
		// The waiters are handed r and not sent to look, as the backend may have refused it.
		if c.lifetime(r) > 0 {
			if c.opts.RecordStats {
				c.shared.Add(uint64(f.waiters))
			}
			c.flights.Invalidate(key)
			f.result.Resolve(r)
		}
	}
}

// Delete removes key's entry and ends its time in flight, so that the next caller
// has a turn. What GetOrLoad was fetching for key is cancelled and not stored.
func (c *Cache[K, V]) Delete(key K) {
	c.locked(func() {
		c.store.Invalidate(key)
		if f, ok := c.flights.GetIfPresent(key); ok {
			f.end(f.loads, Record[V]{}, errWithdrawn)
		}
	})
}

// GiveUp is for a caller that had a turn and has nothing to Put. It ends key's
// time in flight, so that the next caller has a turn, and keeps any entry.
func (c *Cache[K, V]) GiveUp(key K) {
	c.locked(func() {
		if f, ok := c.flights.GetIfPresent(key); ok {
			f.end(f.loads[max(0, len(f.loads)-1):], Record[V]{}, errWithdrawn)
		}
	})
}

// Len returns the number of entries stored.
func (c *Cache[K, V]) Len() int { return c.store.Len() }

// Stats returns the cache's statistics. The counts need RecordStats. Each turn is
// a load, and one that does not end in a Put is a failure.
func (c *Cache[K, V]) Stats() memoize.Stats {
	stats := c.store.Stats()
	stats.SharedLoads = c.shared.Load()
	c.locked(func() { stats.InFlight = c.slots.Held() })
	return stats
}

// Close fails waiters and later reads with [ErrClosed], cancels what GetOrLoad is
// fetching, and removes every entry. Later writes do nothing. It is idempotent,
// safe beside any call, and always returns nil.
func (c *Cache[K, V]) Close() error {
	c.locked(func() {
		c.closed = true
		_ = c.store.Close()
		for _, f := range c.flights.All() {
			f.result.Reject(ErrClosed)
		}
		_ = c.flights.Close()
	})
	return nil
}

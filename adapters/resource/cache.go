package resource

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

var (
	// ErrClosed fails the waiters of a cache that is closed, and every later read.
	ErrClosed = memoize.ErrClosed

	// ErrCycle fails a compound that depends on itself. No old value hides it.
	ErrCycle = memoize.ErrCycle

	// ErrNotFound is what a fetch returns, or wraps, for something that no longer
	// exists. It removes the old value, which any other failure leaves to answer.
	ErrNotFound = memoize.ErrNotFound

	// ErrWrongType fails a read whose id has a value of another type in that scope.
	ErrWrongType = errors.New("resource: one id is used with two types")
)

// Cache holds the results of resources. It and the functions that take it are
// safe for concurrent use. Only [Get] and [Lookup] wait for a fetch.
type Cache struct {
	results *memoize.Cache[Key, *Item]
	clients *memoize.Cache[clientKey, any]
	ledger  *ledger

	opts   Options
	clock  *timing.Clock
	report func(error)

	active atomic.Pointer[Scope]
	closed atomic.Bool
}

// New returns an empty cache, or an error that names the bad option.
func New(opts Options) (*Cache, error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	opts.setDefaults()
	c := &Cache{ledger: new(ledger), opts: opts, clock: timing.New(opts.Clock, 0), report: guard.BriefReporter(opts.OnError)}
	c.active.Store(new(Scope))

	results, err := memoize.New(memoize.Options[Key, *Item]{
		Capacity:    opts.Capacity,
		Weigh:       func(_ Key, it *Item) int64 { return it.weight },
		Backend:     recording(opts.Backend),
		PruneEvery:  opts.PruneEvery,
		Tags:        dependencyTags,
		TTLFunc:     c.lifetime,
		KeepExpired: memoize.Forever,
		LoadTimeout: opts.LoadTimeout,
		OnError:     opts.OnError,
		RecordStats: opts.RecordStats,
		TraceLoad:   opts.TraceLoad,
		Clock:       opts.Clock,
	})
	if err != nil {
		return nil, check.First("resource", err)
	}
	clients, err := memoize.New(memoize.Options[clientKey, any]{
		Capacity:    int64(opts.MaxClients),
		Backend:     lru.New[clientKey, any], // it never refuses a new client
		LoadTimeout: opts.LoadTimeout,
		OnError:     opts.OnError,
		Clock:       opts.Clock,
	})
	if err != nil {
		return nil, errors.Join(check.First("resource", err), results.Close())
	}
	c.results, c.clients = evicting.Wrap(results), evicting.Wrap(clients)
	return c, nil
}

// lifetime returns how long it stays fresh. A compound can be expired at birth, and is
// still worth keeping as a fallback. But one that a refetch overtook while it was being
// built is kept only if an older fallback would otherwise go with it.
func (c *Cache) lifetime(_ Key, it *Item) time.Duration {
	if it.first && it.outdated() {
		return 0
	}
	return max(1, timing.Between(c.clock.Now(), it.expires))
}

// ActiveScope returns the scope of reads that name none. It starts as the zero Scope.
func (c *Cache) ActiveScope() Scope { return *c.active.Load() }

// SetActiveScope changes the scope of later reads that name none. Reads under
// way keep theirs, and nothing is cleared.
func (c *Cache) SetActiveScope(scope Scope) { c.active.Store(&scope) }

// Stats returns the statistics of results, not of clients. The counts need
// RecordStats, and include the reads that compounds make.
func (c *Cache) Stats() memoize.Stats { return c.results.Stats() }

// Close fails waiters and later reads with [ErrClosed], cancels fetches, and drops
// every result and client. It does not wait for fetches to return. It is
// idempotent, safe beside any call, and always returns nil.
func (c *Cache) Close() error {
	c.closed.Store(true)
	return errors.Join(c.results.Close(), c.clients.Close())
}

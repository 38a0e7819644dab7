// Package tiered is a cache that many processes share. A read tries this process's
// own copy, then a store such as Redis, and only then the loader.
//
// A key that the whole fleet wants is loaded once, by the process that takes a lease
// on it. After a write, no earlier load can store its value, in any process. While the
// store is down or hung, reads go on without it.
//
// The local copies are a memoize.Cache, composed as in cortado.New. Its loads go first
// to the store, in miss.go, and their results go back there, in finish.go. Everything
// that is said to the store is in internal/fleet.
package tiered

import (
	"context"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// These are the same values as package cortado's. The errors of the store and the
// codec are those of package external.
var (
	// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
	ErrNotFound = memoize.ErrNotFound

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = memoize.ErrClosed

	// ErrCycle fails a loader's call for a key that is waiting on that same load.
	ErrCycle = memoize.ErrCycle

	// ErrOverloaded fails a load that would wait too long for MaxLoads.
	ErrOverloaded = memoize.ErrOverloaded
)

// Cache is a memoized function whose results a fleet shares.
// Its methods are safe for concurrent use.
type Cache[K comparable, V any] struct {
	local *memoize.Cache[K, item[V]]
	start memoize.Starter[K, item[V]] // for Get; nil if the cache has no loader
	route route[K, V]                 // start's
	bulk  memoize.Bulk[K, item[V]]    // for GetAll
	queue queue[K, V]

	opts  Options[K, V]
	ns    keyspace.Namespace
	coder keyspace.Coder[V]

	fleet   *fleet.Fleet
	hooks   *fleet.Local    // kept alive for fleet
	cleanup runtime.Cleanup // closes fleet if the cache is dropped without Close

	closed atomic.Bool
	shut   chan struct{} // closed once the first Close has done its work
}

// New returns a cache of load's results, or an error that names the bad option.
// load runs as it does in cortado.New. It may be nil: LoadAll then loads single keys
// too, and with neither, values come from Set and GetOrLoad.
//
// If the store carries messages, New blocks until it has subscribed, for at most
// StoreTimeout. A store that is down is not an error.
func New[K comparable, V any](load func(context.Context, K) (V, error), opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.complete(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{
		opts:  opts,
		ns:    keyspace.NewNamespace(opts.Name, ""),
		coder: keyspace.Coder[V]{Codec: opts.Codec, MaxValueBytes: opts.MaxValueBytes},
		shut:  make(chan struct{}),
	}
	c.fleet = fleet.New(opts.fleet(c.ns))
	err := c.setRoutes(load)
	if err == nil {
		c.local, err = c.newLocal()
	}
	if err != nil {
		return nil, check.First("tiered", err)
	}
	c.hooks = &fleet.Local{Drop: c.drop, ExpireHeard: c.expireHeard, OnError: guard.Reporter(opts.OnError)}
	c.cleanup = runtime.AddCleanup(c, func(f *fleet.Fleet) { go f.Close() }, c.fleet) //nolint:errcheck // nobody is left to tell
	c.fleet.Start(c.hooks)
	return c, nil
}

// Len returns the number of values that this process has a copy of.
func (c *Cache[K, V]) Len() int { return c.local.Len() }

// Stats describes this process. The counts need RecordStats. Hits and Misses are
// those of the local copies, and Loads counts the keys that reached the loader.
func (c *Cache[K, V]) Stats() memoize.Stats { return c.local.Stats() }

// StoreStats describes this process's use of the store, and whether that is healthy.
// The counts need RecordStats.
func (c *Cache[K, V]) StoreStats() store.Stats { return c.fleet.Stats() }

// Close fails waiters and later calls with [ErrClosed], and cancels loads. It blocks
// for at most StoreTimeout, to give up its leases and retry invalidations that had
// failed. It leaves the store and its data alone. It is idempotent, safe beside any
// call, and always returns nil.
//
// A cache that is dropped without Close does the same once it is collected, except
// that OnRemove is not called.
func (c *Cache[K, V]) Close() error {
	_ = c.local.Close() // first, and in every call, since OnRemove may call Close
	if c.closed.Swap(true) {
		<-c.shut // this caller may close the store next
	} else if err := c.shutDown(); err != nil {
		c.hooks.OnError(fmt.Errorf("tiered: closed with writes still owed to the store: %w", err))
	}
	return nil
}

func (c *Cache[K, V]) shutDown() error {
	defer close(c.shut)
	c.cleanup.Stop()
	return c.fleet.Close()
}

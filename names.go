package cortado

import (
	"time"

	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// These are the same values as memoize's, so errors.Is works across packages.
var (
	// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
	ErrNotFound = memoize.ErrNotFound

	// ErrClosed fails the waiters of a cache that is closed, and every later call.
	ErrClosed = memoize.ErrClosed

	// ErrCycle fails a loader's call for a key that is waiting on that same load.
	ErrCycle = memoize.ErrCycle

	// ErrOverloaded fails a load that would wait for MaxLoads, if MaxQueued are waiting
	// already or it could not finish within LoadTimeout.
	ErrOverloaded = memoize.ErrOverloaded
)

// NotAbsent returns err as a plain failure: errors.Is no longer finds [ErrNotFound]
// in it, and finds everything else. Use it in a loader for the error of another
// cache, when that cache's absent key does not mean that this key is absent.
func NotAbsent(err error) error { return memoize.NotAbsent(err) }

// Forever is what a TTLFunc returns for a value that does not expire.
const Forever = memoize.Forever

// Unbounded is the Capacity of a cache that never evicts.
const Unbounded = memoize.Unbounded

// What the function given to Compute can ask for, besides [StoreFor].
const (
	Keep   = memoize.Keep   // change nothing
	Store  = memoize.Store  // as Set
	Remove = memoize.Remove // as Invalidate
	Update = memoize.Update // as Store, but the value keeps the deadline that it has; a new key gets the cache's TTL
)

// StoreFor returns the Op that does as SetFor.
func StoreFor(ttl time.Duration) Op { return memoize.StoreFor(ttl) }

type (
	// Op is what the function given to Compute wants done.
	Op = memoize.Op

	// Entry is a Key and Value with the times that it was Written and expires. See [memoize.Entry].
	Entry[K comparable, V any] = memoize.Entry[K, V]

	// Answer is a Value with its Source, its Age, and the Err of its last failed reload.
	Answer[V any] = memoize.Answer[V]

	// Source says where an Answer came from.
	Source = memoize.Source

	// Cause says why a value left the cache.
	Cause = memoize.Cause

	// Stats count hits, misses, loads and removals. See [memoize.Stats].
	Stats = memoize.Stats

	// LoadError is how OnError hears of a failed load. It has the Key and the Err.
	LoadError[K comparable] = memoize.LoadError[K]

	// KeyErrors is a map from keys to their errors, and is itself an error. LoadAll returns
	// it, beside its values, to fail only those keys.
	KeyErrors[K comparable] = memoize.KeyErrors[K]

	// Backoff is the Min and Max wait after a failed reload.
	Backoff = refresh.Backoff
)

// The sources of an Answer.
const (
	Hit    = memoize.Hit    // a fresh cached value
	Loaded = memoize.Loaded // a load that the caller started or shared
	Stale  = memoize.Stale  // an expired value, because its reload failed or was slow
)

// The causes of a removal.
const (
	Evicted     = memoize.Evicted     // the backend made room, or refused the value
	Expired     = memoize.Expired     // it was past its deadline, whatever then removed it
	Replaced    = memoize.Replaced    // a Set or a reload gave the key another value
	Invalidated = memoize.Invalidated // it was invalidated, or a reload said ErrNotFound
	Closed      = memoize.Closed      // the cache was closed
)

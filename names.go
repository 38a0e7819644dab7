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

	// Entry is a cached value with what another cache needs to carry on with it: its Key
	// and Value, when it was Written, and its TTL from then, or [Forever]. Worth orders the
	// entries of one cache, which would keep the greater for longer. [memoize.Entry] has
	// the other fields.
	Entry[K comparable, V any] = memoize.Entry[K, V]

	// Answer is what [Cache.Lookup] and [Cache.Peek] return. Its fields are:
	//
	//	Value     V
	//	Source    Source        // Hit, Loaded or Stale
	//	Age       time.Duration // since the value was stored; 0 for a load
	//	ExpiresIn time.Duration // the time left, or Forever; 0 if it is stale or was not stored
	//	Err       error         // the last failure to reload the value, if any
	Answer[V any] = memoize.Answer[V]

	// Source says where an Answer came from.
	Source = memoize.Source

	// Cause says why a value left the cache.
	Cause = memoize.Cause

	// Stats describe a cache. These counts only grow, and need Options.RecordStats:
	//
	//	Hits, Misses    lookups that found a fresh result, and the others
	//	SharedLoads     misses that joined a load in flight
	//	StaleAnswers    misses that an expired value answered
	//	Loads, LoadTime loads that have ended, one for each key, and their total time
	//	LoadFailures    those that ended in an error other than ErrNotFound
	//	Evicted, Expired, Replaced, Invalidated
	//	                values removed, by Cause
	//	EvictedWeight   the total weight of those evicted
	//
	// Entries, Weight and InFlight (the keys being loaded) are the present state, and
	// are always filled in. [memoize.Stats] has the types.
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

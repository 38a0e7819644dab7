package memoize

import (
	"strconv"
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/store"
)

// An Answer is a value and where it came from.
//
// Beside an error, Lookup gives just the Source: Loaded if the caller waited for a load,
// Hit if the error or absence was remembered, and otherwise 0.
type Answer[V any] struct {
	Value  V
	Source Source
	Age    time.Duration // since the value was stored; 0 for a load
	Err    error         // the last failure to reload the value, if any

	// ExpiresIn is the time that the value has left, or Forever. It is 0 for a stale value
	// and for one that was not stored. Peek fills it in, and so does every Lookup but resource's.
	ExpiresIn time.Duration
}

// Source says where an [Answer] came from.
type Source uint8

// The sources of an answer.
const (
	Hit    = Source(engine.Hit)    // a fresh stored value
	Loaded = Source(engine.Loaded) // a load that the caller started or shared
	Stale  = Source(engine.Stale)  // an expired value, because its reload failed or was slow
)

// String returns "hit", "loaded" or "stale".
func (s Source) String() string { return nameOf(int(s), "hit", "loaded", "stale") }

// Cause says why a value left a cache.
type Cause uint8

// The causes of a removal.
const (
	Evicted     = Cause(store.Evicted)     // the backend made room, or refused the value
	Expired     = Cause(store.Expired)     // it was past its deadline, whatever then removed it
	Replaced    = Cause(store.Replaced)    // a Set or a reload gave the key another value
	Invalidated = Cause(store.Invalidated) // it was invalidated, or a reload said ErrNotFound
	Closed      = Cause(store.Closed)      // the cache was closed
)

// String returns the cause's name in lower case.
func (c Cause) String() string {
	return nameOf(int(c), "evicted", "expired", "replaced", "invalidated", "closed")
}

func nameOf(n int, names ...string) string {
	if n < 1 || n > len(names) {
		return strconv.Itoa(n)
	}
	return names[n-1]
}

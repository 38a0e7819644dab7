package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/watch"
)

// An Event is one use of a cache. Eviction and expiry are not events: they are the
// cache's own doing.
type Event[K comparable] struct {
	Kind   EventKind
	Key    K
	Weight int64         // of the value, if there is one and the cache has Weigh; otherwise 0
	Took   time.Duration // for EventLoad
}

// EventKind says what an [Event] is.
type EventKind uint8

// The kinds of event.
const (
	EventGet    = EventKind(watch.Get)    // a lookup that Stats would count, as a hit or a miss
	EventLoad   = EventKind(watch.Load)   // a loader has returned
	EventSet    = EventKind(watch.Set)    // a caller stores a value
	EventDelete = EventKind(watch.Delete) // a caller removes the key, or a failed load left it with nothing
	EventClear  = EventKind(watch.Clear)  // InvalidateAll; there is no Key
)

// Watch calls fn for each event, in every view of the cache, until stop is called.
// fn runs concurrently, on the goroutines of callers and loads and under no lock, so
// it must be quick. A call may still be running when stop returns. A panic goes to OnError.
func (c *Cache[K, V]) Watch(fn func(Event[K])) (stop func()) {
	return c.table.Watchers.Add(func(e watch.Event[K]) { fn(Event[K]{EventKind(e.Kind), e.Key, e.Weight, e.Took}) })
}

// tell reports an event, if anybody is watching. e is the key's entry, or nil.
func (c *Cache[K, V]) tell(kind watch.Kind, key K, e *entry.Entry[K, V]) {
	if c.table.Watchers.Any() {
		c.table.Tell(kind, key, e, 0)
	}
}

// tellWrite reports that key now has e, or nothing if that is nil.
func (c *Cache[K, V]) tellWrite(key K, e *entry.Entry[K, V]) {
	if e == nil {
		c.tell(watch.Delete, key, nil)
	} else {
		c.tell(watch.Set, key, e)
	}
}

package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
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
	EventGet    = EventKind(engine.EventGet)    // a lookup that Stats would count, as a hit or a miss
	EventLoad   = EventKind(engine.EventLoad)   // a loader has returned
	EventSet    = EventKind(engine.EventSet)    // a caller stores a value
	EventDelete = EventKind(engine.EventDelete) // a caller removes the key, or a failed load left it with nothing
	EventClear  = EventKind(engine.EventClear)  // InvalidateAll; there is no Key
)

// Watch calls fn for each event, in every view of the cache, until stop is called.
// fn runs concurrently, on the goroutines of callers and loads and under no lock, so
// it must be quick. A call may still be running when stop returns. A panic goes to OnError.
func (c *Cache[K, V]) Watch(fn func(Event[K])) (stop func()) {
	return c.table.Watch(func(e engine.Event) {
		event := Event[K]{Kind: EventKind(e.Kind), Weight: e.Weight, Took: e.Took}
		if e.Key != nil {
			event.Key = entry.KeyOf[K](e.Key)
		}
		fn(event)
	})
}

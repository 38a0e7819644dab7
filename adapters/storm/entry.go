package storm

import (
	"math"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/memoize"
)

// An Entry is a value, its lifetime and its usage. The cache keeps a copy.
type Entry[V any] struct {
	Value     V
	CreatedAt time.Time // zero means the time of the Put
	ExpiresAt time.Time // required; from this moment the entry is not returned

	MessagesUsed uint64 // see Cache.UpdateUsage
	BytesUsed    uint64
}

// A Record is an entry as a backend holds it. It is exported so that a backend can
// be named: adaptive.New[string, storm.Record[Key]].
type Record[V any] struct{ entry Entry[V] }

func newRecord[V any](entry Entry[V], now clock.Clock) Record[V] {
	if entry.CreatedAt.IsZero() {
		entry.CreatedAt = now.Now()
	}
	return Record[V]{entry}
}

// UpdateUsage adds one message and bytes to the usage of key's entry, if it has
// one, as one atomic step. If a count would overflow, it deletes the entry. It does
// not change whether key is in flight.
func (c *Cache[K, V]) UpdateUsage(key K, bytes uint64) {
	c.store.Compute(key, func(r Record[V], ok bool) (Record[V], memoize.Op) {
		switch {
		case !ok:
			return r, memoize.Keep
		case r.entry.MessagesUsed == math.MaxUint64, bytes > math.MaxUint64-r.entry.BytesUsed:
			return r, memoize.Remove
		}
		r.entry.MessagesUsed++
		r.entry.BytesUsed += bytes
		return r, memoize.Store
	})
}

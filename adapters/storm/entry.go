package storm

import (
	"math"
	"sync/atomic"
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
type Record[V any] struct {
	entry Entry[V]

	// used points to nil until the first update. Storing the entry anew for each
	// update would revoke its key's mark.
	used *atomic.Pointer[usage]
}

type usage struct{ messages, bytes uint64 }

func newRecord[V any](entry Entry[V], now clock.Clock) Record[V] {
	if entry.CreatedAt.IsZero() {
		entry.CreatedAt = now.Now()
	}
	return Record[V]{entry, new(atomic.Pointer[usage])}
}

func (r Record[V]) read() Entry[V] { return r.with(r.used.Load()) }

func (r Record[V]) with(u *usage) Entry[V] {
	if u != nil {
		r.entry.MessagesUsed, r.entry.BytesUsed = u.messages, u.bytes
	}
	return r.entry
}

// use adds a message of some bytes, and reports false if a count would overflow.
func (r Record[V]) use(bytes uint64) bool {
	for {
		old := r.used.Load()
		e := r.with(old)
		if e.MessagesUsed == math.MaxUint64 || bytes > math.MaxUint64-e.BytesUsed {
			return false
		}
		if r.used.CompareAndSwap(old, &usage{e.MessagesUsed + 1, e.BytesUsed + bytes}) {
			return true
		}
	}
}

// UpdateUsage adds one message and bytes to the usage of key's entry, if it has
// one. If a count would overflow, it deletes the entry. It does not change whether
// key is in flight.
func (c *Cache[K, V]) UpdateUsage(key K, bytes uint64) {
	if r, ref, ok := c.stored(key); ok && !r.use(bytes) {
		c.store.Evict(ref)
	}
}

// stored returns key's record if it has not expired. It counts no statistics.
func (c *Cache[K, V]) stored(key K) (Record[V], memoize.Ref[K, Record[V]], bool) {
	ref, _ := c.store.Stored(key)
	r := ref.Value()
	return r, ref, ref.Fresh() && c.left(r) > 0
}

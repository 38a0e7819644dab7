// Package store defines where the external and tiered caches keep their bytes.
//
// A store reads keys and writes them under a condition, and nothing else.
// Removal, version tokens, leases and tags are built on that once, above every
// store. The packages memory, redis and memcached are stores, and storetest
// checks yours.
package store

import (
	"bytes"
	"context"
	"errors"
	"time"
)

// A store's errors match these, where they apply. Both show that the store is up.
var (
	// ErrTooLarge is for a value that is too large to keep.
	ErrTooLarge = errors.New("store: value is too large")

	// ErrFull is for a store that has no room and will not evict. Set may return it
	// only if that is why every failed write failed, and if each of those with the
	// condition Always has left its key empty. So a full store can still remove a key.
	ErrFull = errors.New("store: no room for the write")
)

// Store is a map from keys to bytes that may drop any key at any time.
//
// Its methods are called from many goroutines at once. They should give up when
// ctx ends but need not: the caller stops waiting by itself, and bounds the
// calls it leaves behind. They must not change their arguments. A batch is never
// empty. A key is 1 to 250 bytes of printable ASCII without spaces.
//
// A batch has at most 4,097 reads or 256 writes. Each cache leaves at most 256 calls
// behind on each server, and recovers from their panics.
//
// There is no delete. A key is removed by writing over it, because a write that
// was prepared while the key was absent must fail after the removal too.
type Store interface {
	// Get returns the value of each key, in order, and nil for a key that is
	// absent. It sees every write that was applied before it began. If any key
	// cannot be read, the whole call fails. The caller owns the result.
	Get(ctx context.Context, keys []string) ([][]byte, error)

	// Set carries out writes to distinct keys, and reports which were applied.
	// Each is atomic with its condition; the batch is not atomic and has no order.
	// When one fails, Set goes on with the others and returns an error. Then true
	// still means applied, and false or a nil slice means unknown.
	Set(ctx context.Context, writes []Write) (applied []bool, err error)
}

// Write is one conditional write.
type Write struct {
	Key    string
	Value  []byte        // never empty
	TTL    time.Duration // positive; round it up if need be, never down
	If     Condition
	Prefix []byte // for IfPrefix
}

// Condition says when a Write is applied.
type Condition uint8

// The conditions.
const (
	Always   Condition = iota // whatever the key holds
	IfAbsent                  // the key holds nothing
	IfPrefix                  // the key holds a value that begins with Prefix, which may be empty
)

// Allowed reports whether w is applied to a key that holds current, which is nil
// for an absent key. A write that finds its own Value is always applied, so a
// client that sends it twice gets the same answer twice.
func (w Write) Allowed(current []byte) bool {
	switch {
	case w.If == Always:
		return true
	case current == nil:
		return w.If == IfAbsent
	case w.If == IfPrefix && bytes.HasPrefix(current, w.Prefix):
		return true
	}
	return bytes.Equal(current, w.Value)
}

// Broadcaster is a Store that also carries messages between processes.
// The tiered cache uses it to drop local copies and to wake waiters.
type Broadcaster interface {
	// Publish sends message to every subscriber of channel, this process included.
	// A channel is named like a key. The rules of Store about ctx apply.
	Publish(ctx context.Context, channel, message string) error

	// Subscribe blocks until ctx ends or the subscription breaks, and returns why.
	// It calls ready once messages are sure to arrive, and again after any gap in
	// which one may have been lost. It calls receive for each message. Both are
	// quick and safe for concurrent use. Subscribe must return soon after ctx ends.
	Subscribe(ctx context.Context, channel string, ready func(), receive func(message string)) error
}

// Router is a Store on several servers. The caches send each server's keys in a
// call of their own, so that a server that is down costs only the keys that it holds.
type Router interface {
	// ServerOf returns a name for the server that holds key. It returns "" if there
	// is only one server, or if it cannot tell yet. It must not block, and is called
	// from many goroutines at once.
	ServerOf(key string) string
}

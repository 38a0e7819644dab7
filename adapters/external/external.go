// Package external is a cache whose values live outside the process, in Redis,
// memcached or any other [store.Store], and are kept there by value.
//
// Every call can fail, and says so. A [Mode] decides how much a request is
// shielded from other writers: not at all, by stable reads, or by a transaction.
// To have a fleet load each key once and ride out the store's failures, use
// package tiered.
package external

import (
	"context"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/adapters/internal/meter"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// Cache maps any string to a V. Its methods are safe for concurrent use. Those
// that take a context block on the store, and return when the context ends even
// if the store's client ignores it.
type Cache[V any] struct {
	opts     Options[V]
	space    *keyspace.Space
	coder    keyspace.Coder[V]
	meter    *meter.Meter
	report   func(error)
	common   direct[V]     // the namespace of the empty tenant
	embedded *memory.Store // nil if the store is the user's
	commits  chan struct{} // holds a token for each commit in progress
}

// New returns a cache, or an error that names the bad option.
// It does not contact the store.
func New[V any](opts Options[V]) (*Cache[V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	opts.setDefaults()
	c := &Cache[V]{
		coder:   keyspace.Coder[V]{Codec: opts.Codec, MaxValueBytes: opts.MaxValueBytes},
		meter:   &meter.Meter{Clock: opts.Clock, Record: opts.RecordStats, Trace: opts.TraceLoad},
		report:  guard.Reporter(opts.OnError),
		commits: make(chan struct{}, maxCommits),
	}
	if opts.Store == nil {
		var err error
		c.embedded, err = memory.New(memory.Options{MaxBytes: opts.embeddedBytes(), Clock: opts.Clock})
		if err != nil {
			return nil, err
		}
		opts.Store = c.embedded
	}
	c.opts = opts
	c.common = direct[V]{c, keyspace.NewNamespace(opts.Name, "")}
	c.space = keyspace.New(keyspace.Options{
		Link:  link.New(link.Options{Store: opts.Store, Clock: opts.Clock, Timeout: opts.Timeout, Record: opts.RecordStats}),
		Clock: opts.Clock, Schema: opts.SchemaVersion, Keep: opts.TTL, HeadTTL: opts.HeadTTL, OnError: c.report,
	})
	return c, nil
}

// Stats returns the lookups and loads of this process, if RecordStats is set.
// The store's size and evictions are not known, and stay at zero.
func (c *Cache[V]) Stats() memoize.Stats { return c.meter.Stats() }

// StoreStats returns this process's calls of the store, if RecordStats is set.
func (c *Cache[V]) StoreStats() store.Stats { return c.space.Stats() }

// Close fails waiting and later calls with [ErrClosed], and leaves Options.Store
// and its data alone. A call whose context cannot end is failed only once the
// store answers it, unless Timeout is set. Close does not block. It is idempotent,
// safe beside any call, and always returns nil.
func (c *Cache[V]) Close() error {
	c.space.Close()
	if c.embedded != nil {
		return c.embedded.Close()
	}
	return nil
}

// An access is a namespace as one Mode shows it to one request. Keys are store keys.
type access[V any] interface {
	// get returns the results that it has even with an error, or else nil.
	get(ctx context.Context, keys []string) ([]result[V], error)
	// getOrLoad takes distinct keys, and calls load at most once.
	getOrLoad(ctx context.Context, keys []string, load loader[V]) ([]result[V], error)
	put(ctx context.Context, key string, payload []byte, policy Policy) (bool, error)
	// putMany takes distinct keys, and a payload for each.
	putMany(ctx context.Context, keys []string, payloads [][]byte) error
	// remove takes distinct keys.
	remove(ctx context.Context, keys []string) error
	removeAll(ctx context.Context) error
}

// A loader returns a result for each of the missing keys, in order.
type loader[V any] func(missing []string) ([]result[V], error)

// A memo is a key's state in a form that no caller can change.
type memo struct {
	found   bool
	payload []byte
}

// A result is a memo with its value decoded.
type result[V any] struct {
	memo
	value  V
	unread bool // the key's server failed, so found says nothing
}

// access returns what ctx's tenant and request see, and how to name keys in it.
func (c *Cache[V]) access(ctx context.Context) (access[V], keyspace.Namespace, error) {
	d := &c.common
	if err := c.space.Err(); err != nil {
		return nil, d.ns, err
	}
	if c.opts.Tenant != nil {
		d = &direct[V]{c, keyspace.NewNamespace(c.opts.Name, c.opts.Tenant(ctx))}
	}
	if c.opts.Mode == Direct {
		return d, d.ns, nil
	}
	s, err := WorkFrom(ctx).session(*d, func() any {
		if c.opts.Mode == StableRead {
			return &stable[V]{direct: d, known: map[string]recollection{}}
		}
		return &transaction[V]{direct: d, entries: map[string]*buffered{}}
	})
	if err != nil {
		return nil, d.ns, err
	}
	return s.(access[V]), d.ns, nil
}

// room fails if a request cache that holds known would grow too large with keys.
func room[T any](known map[string]T, keys []string, limit int) error {
	size := len(known)
	for _, key := range keys {
		if _, ok := known[key]; !ok {
			size++
		}
	}
	if size > limit {
		return fmt.Errorf("external: the request would use %d keys, and MaxRequestKeys is %d", size, limit)
	}
	return nil
}

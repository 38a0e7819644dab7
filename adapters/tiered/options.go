package tiered

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Options configure a [Cache]. Name and Store are required. The functions may be
// called concurrently, and never under a lock of the cache.
type Options[K comparable, V any] struct {
	Name  string      // caches with one Name on one Store share their entries
	Store store.Store // from package redis, memcached or memory

	// TTL runs from the end of the load, for the whole fleet. 0 means one hour, and
	// not "no expiry" as in package cortado: a store outlives every process, so only
	// the TTL ends a value whose invalidation was lost. cortado.Forever is the longest.
	TTL time.Duration

	TTLFunc   func(K, V) time.Duration // in place of TTL; 0 or less means do not store
	TTLJitter float64                  // shortens each TTL and RefreshAfter at random, by up to this fraction

	// RefreshAfter makes a read of an older value answer at once, and start one reload for
	// the whole fleet. A copy that is near the end of its LocalTTL is fetched again likewise.
	RefreshAfter time.Duration

	// RefreshRatio is in place of RefreshAfter: a value is due once this share of its own
	// lifetime has passed. It is above 0 and below 1.
	RefreshRatio float64

	// LocalTTL is the longest that a process trusts its own copy. It bounds how long
	// another process's write goes unnoticed when no message tells of it. 0 means TTL
	// while messages arrive, and otherwise 5 seconds: on memcached, or while a Redis
	// subscription is broken.
	LocalTTL time.Duration

	// NoMessages makes the cache work as on memcached, for a Redis whose proxy has no
	// PUBLISH or SUBSCRIBE. Set it in every process: this one tells the others of no write.
	NoMessages bool

	// HeadTTL is how long a read of the store may reuse the cache's head, which is the
	// record that InvalidateAll and InvalidateTag change. A read then goes to one server
	// only. Without messages, those two can go unnoticed for this much longer.
	// 0 means that every read fetches the head.
	HeadTTL time.Duration

	Capacity int64            // local copies, or their total weight with Weigh; 0 means 10,000
	Weigh    func(K, V) int64 // a weight below 1 counts as 1

	NotFoundTTL  time.Duration // share a loader's ErrNotFound with the fleet for this long
	ErrorTTL     time.Duration // in this process, a key with no old value answers with its loader's error for this long
	StaleIfError time.Duration // for this long past expiry, the old value answers when the reload fails
	StaleIfSlow  time.Duration // within that window, a process with an old copy waits only this long

	// Reload, if set, is called in place of the loader when this process or the store
	// still holds an older value for the key. GetAll prefers LoadAll.
	Reload func(ctx context.Context, key K, old V) (V, error)

	// LoadAll loads the keys of a GetAll that nobody has or is loading. A key that it
	// leaves out is ErrNotFound. An error fails every key, and never means absent. To fail
	// only some, return cortado.KeyErrors.
	LoadAll     func(context.Context, []K) (map[K]V, error)
	BatchWindow time.Duration // gather separate misses that the store lacks for this long into one LoadAll
	MaxBatch    int           // keys in one LoadAll; 0 means 100 for a window, and 1,000 for a GetAll

	// BatchBy names a key's group, such as its tenant. Only keys of one group share a
	// call of LoadAll, which has the context values of its first caller.
	BatchBy func(K) string

	MaxLoads  int // calls of a loader at once in this process; 0 means no limit
	MaxQueued int // calls that may wait for MaxLoads before ErrOverloaded; 0 means 1,000; negative means none

	// LoadTimeout bounds a load, with any wait for the store or another process.
	// 0 means one minute; negative means none.
	LoadTimeout time.Duration

	Tags func(K, V) []string // for InvalidateTag; at most 1,024 for one value

	// EncodeKey names a key in the store. It must give the same text in every
	// process, and different texts for different keys. Nil serves any K that is
	// made of strings, numbers and booleans, in structs and arrays too.
	EncodeKey func(K) string

	Codec         external.Codec[V] // nil means JSON
	SchemaVersion uint32            // a value stored with any other is a reported miss
	MaxValueBytes int               // once encoded; a larger value is only kept locally; 0 means 1,000,000

	// Lease is how long the fleet waits for a loading process that has gone silent.
	// A live one renews it for as long as its load takes. 0 means 5 seconds.
	Lease time.Duration

	StoreTimeout time.Duration // for each call of the store; 0 means one second
	BreakAfter   int           // failures in a row after which reads skip a server; 0 means 3
	RetryEvery   time.Duration // how often a server that has failed is tried again; 0 means one second

	// OnRemove is called once for each local copy that leaves, on the goroutine that
	// removed it. That can be the one that hears other processes' writes, so be quick.
	OnRemove func(K, V, memoize.Cause)

	// OnError receives errors that a caller may never see: failed reloads, and those
	// of the store and the codec during a read. Those that keep coming are reported
	// every 10 seconds, with a count. Nil logs them through log/slog.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each call of a loader

	// Clock judges expiry and leases, and paces RetryEvery. Nil means the real one,
	// which waits for the network use in any case.
	Clock clock.Clock
}

// minLease leaves time for a renewal to reach the store.
const minLease = 10 * time.Millisecond

// complete checks the options and fills in their defaults.
func (o *Options[K, V]) complete() error {
	ttl := cmp.Or(o.TTL, time.Hour)
	timeout := cmp.Or(o.LoadTimeout, time.Minute)
	if o.TTLFunc != nil {
		ttl = 0
	}
	err := check.First("tiered",
		check.That(o.Name != "", "Name must not be empty"),
		check.That(o.Store != nil, "Store must not be nil"),
		check.NotNegative("TTL", o.TTL),
		check.NotNegative("LocalTTL", o.LocalTTL),
		check.NotNegative("HeadTTL", o.HeadTTL),
		check.NotNegative("Capacity", o.Capacity),
		check.NotNegative("NotFoundTTL", o.NotFoundTTL),
		check.NotNegative("StaleIfError", o.StaleIfError),
		check.NotNegative("StaleIfSlow", o.StaleIfSlow),
		check.NotNegative("MaxValueBytes", o.MaxValueBytes),
		check.NotNegative("StoreTimeout", o.StoreTimeout),
		check.NotNegative("BreakAfter", o.BreakAfter),
		check.NotNegative("RetryEvery", o.RetryEvery),
		check.That(o.Lease == 0 || o.Lease >= minLease, "Lease must be at least %v, got %v", minLease, o.Lease),
		check.NotNegative("RefreshAfter", o.RefreshAfter),
		check.Fraction("RefreshRatio", o.RefreshRatio),
		check.That(o.RefreshAfter == 0 || o.RefreshRatio == 0, "RefreshAfter and RefreshRatio must not both be set"),
		check.Fraction("TTLJitter", o.TTLJitter),
		check.That(o.TTL == 0 || o.TTLFunc == nil, "TTL and TTLFunc must not both be set"),
		check.That(ttl == 0 || ttl == memoize.Forever || o.RefreshAfter < ttl, "RefreshAfter (%v) must be shorter than TTL (%v)", o.RefreshAfter, ttl),
		check.That(o.BatchWindow == 0 || o.LoadAll != nil, "BatchWindow needs LoadAll"),
		check.That(o.BatchBy == nil || o.LoadAll != nil, "BatchBy needs LoadAll"),
		check.That(o.MaxBatch == 0 || o.LoadAll != nil, "MaxBatch needs LoadAll"),
		check.That(timeout < 0 || o.BatchWindow < timeout, "BatchWindow (%v) must be shorter than LoadTimeout (%v)", o.BatchWindow, timeout),
		check.That(ttl == 0 || o.LocalTTL <= ttl, "LocalTTL (%v) must not be longer than TTL (%v)", o.LocalTTL, ttl),
		check.That(o.StaleIfSlow == 0 || o.StaleIfError > 0, "StaleIfSlow needs StaleIfError"),
	)
	if err != nil {
		return err
	}
	if o.EncodeKey == nil {
		o.EncodeKey, err = keyEncoder[K]()
		if err != nil {
			return fmt.Errorf("tiered: EncodeKey must be set: %w", err)
		}
	}

	o.TTL = ttl
	o.Lease = cmp.Or(o.Lease, 5*time.Second)
	o.StoreTimeout = cmp.Or(o.StoreTimeout, time.Second)
	o.BreakAfter = cmp.Or(o.BreakAfter, 3)
	o.RetryEvery = cmp.Or(o.RetryEvery, time.Second)
	if o.Codec == nil {
		o.Codec = external.JSON[V]()
	}
	if o.Clock == nil {
		o.Clock = clock.New()
	}
	return nil
}

// fleet returns the options of the shared side.
func (o *Options[K, V]) fleet(ns keyspace.Namespace) fleet.Options {
	return fleet.Options{
		Namespace: ns, Store: o.Store, Clock: o.Clock, Schema: o.SchemaVersion,
		Keep:         max(time.Duration(keyspace.Time(cmp.Or(o.TTL, time.Hour)).Add(o.StaleIfError)), o.NotFoundTTL),
		StaleIfError: o.StaleIfError, HeadTTL: o.HeadTTL, UnheardTTL: o.localTTL(false), Lease: o.Lease,
		StoreTimeout: o.StoreTimeout, RetryEvery: o.RetryEvery, BreakAfter: o.BreakAfter, RecordStats: o.RecordStats,
		NoMessages: o.NoMessages,
	}
}

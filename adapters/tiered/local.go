package tiered

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/fallback"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// An item is a local copy of a value.
type item[V any] struct {
	value V
	*history
}

// history is the part of an item that a hit does not look at. It changes only when
// Reload returns the old value: the item then stays the same, so OnRemove is not called.
type history struct {
	written atomic.Int64 // a keyspace.Time: when some process loaded or set the value
	expires atomic.Int64 // likewise: when it expires for the whole fleet
	heard   atomic.Bool  // the copy was made while messages arrived, and so may live longer
	forced  atomic.Bool  // Refresh loaded it
}

func (h *history) writtenAt() keyspace.Time { return keyspace.Time(h.written.Load()) }

// heardTag is the local tag of an absence that was remembered while messages arrived.
// Every other local tag is a store key, by which messages refer to the copy.
const heardTag = "heard"

// newLocal composes the local tier as cortado.New would. Lifetimes and tags are not
// among its options, since each result brings its own.
func (c *Cache[K, V]) newLocal() (*memoize.Cache[K, item[V]], error) {
	o := &c.opts
	limiter, err := memoize.NewLimiter(memoize.LimitOptions{MaxLoads: o.MaxLoads, MaxQueued: o.MaxQueued})
	if err != nil {
		return nil, err
	}
	opts := memoize.Options[K, item[V]]{
		Capacity:    o.Capacity,
		KeepExpired: o.StaleIfError,
		ErrorTTL:    o.ErrorTTL,
		LoadTimeout: o.LoadTimeout,
		Limiter:     limiter,
		Tags:        func(K, item[V]) []string { return nil },
		OnError:     o.OnError,
		RecordStats: o.RecordStats,
		TraceLoad:   o.TraceLoad,
		Clock:       o.Clock,
	}
	if o.Weigh != nil {
		opts.Weigh = func(key K, it item[V]) int64 { return o.Weigh(key, it.value) }
	}
	if o.OnRemove != nil {
		opts.OnRemove = func(key K, it item[V], cause memoize.Cause) { o.OnRemove(key, it.value, cause) }
	}
	local, err := memoize.New(opts)
	if err != nil {
		return nil, err
	}
	local = evicting.Wrap(local)

	// A copy that is resting after a failure does not ask the store, so LocalTTL bounds the rest.
	backoff := refresh.Backoff{}.For(min(o.localTTL(c.fleet.Stats().Broadcasts), cmp.Or(o.refreshAge(cmp.Or(o.TTL, memoize.Forever)), memoize.Forever)))
	if o.refreshes() {
		local, err = refresh.Ahead(local, dueAge, refresh.AheadOptions{Backoff: backoff})
	}
	if o.StaleIfError > 0 && err == nil {
		local, err = refresh.Stale(local, refresh.StaleOptions{IfSlow: o.StaleIfSlow, Backoff: backoff})
	}
	if err != nil {
		return nil, err
	}
	return local.Wrap(memoize.Layer[K, item[V]]{Resolve: c.aroundMiss}), nil
}

// aroundMiss is the top layer. It keeps a slow store from using up a caller's time.
// And when a load fails, it answers with the old value that the store had, which the
// layer beneath did not see.
func (c *Cache[K, V]) aroundMiss(next memoize.Resolver[K, item[V]]) memoize.Resolver[K, item[V]] {
	return func(ctx context.Context, seen memoize.Ref[K, item[V]], start memoize.Starter[K, item[V]]) memoize.Ref[K, item[V]] {
		ref := next(ctx, seen, start)
		if ref.Fresh() || ref.Expired() {
			return ref
		}
		hastened := ref.Via(func(ctx context.Context) (memoize.Answer[item[V]], error) {
			defer c.hasten(ctx, ref.Key())()
			return ref.Await(ctx)
		})
		return fallback.On(hastened, fallback.Rules{}, func() (memoize.Ref[K, item[V]], bool) {
			old, _ := c.local.Stored(ref.Key())
			return old, old.Expired()
		})
	}
}

// hasten keeps a slow store from using up the time that ctx has for keys, until stop is called.
func (c *Cache[K, V]) hasten(ctx context.Context, keys ...K) (stop func()) {
	return c.fleet.Hasten(ctx, func(yield func(string) bool) {
		for _, key := range keys {
			if name, err := c.storeKey(key); err == nil && !yield(name) {
				return
			}
		}
	})
}

// drop removes the local copies that a store key names, and revokes their loads.
// The head's key names them all.
func (c *Cache[K, V]) drop(name string) {
	if name == c.ns.Head() {
		c.local.InvalidateAll()
	} else {
		c.local.InvalidateTag(name)
	}
}

// expireHeard expires the copies that were counting on messages. They can still be a fallback.
func (c *Cache[K, V]) expireHeard() {
	c.local.InvalidateTag(heardTag)
	for key, it := range c.local.All() {
		if it.heard.Load() {
			c.expireIn(key, it, 0)
		}
	}
}

// expireIn gives key's copy a new lifetime, if it is still it.
func (c *Cache[K, V]) expireIn(key K, it item[V], d time.Duration) {
	if ref, _ := c.local.Stored(key); ref.Value().history == it.history {
		ref.ExpireIn(d)
	}
}

// dropExpired keeps key's expired copy from answering as a fallback.
// It leaves a load of the key alone.
func (c *Cache[K, V]) dropExpired(key K) {
	if ref, ok := c.local.Stored(key); ok && ref.Expired() {
		c.local.Evict(ref)
	}
}

package tiered

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// A miss is a load of the local cache on its way through the store and the loader.
type miss[K comparable, V any] struct {
	*memoize.Load[K, item[V]]
	name  string // the store key
	claim fleet.Claim[V]
}

// begin sets about a batch of loads. It does not block.
func (c *Cache[K, V]) begin(bulk bool, loads ...*memoize.Load[K, item[V]]) {
	var misses []*miss[K, V]
	var asks []fleet.Miss[V]
	for _, l := range loads {
		key := l.Key()
		name, err := c.storeKey(key)
		if err != nil {
			l.Settle(item[V]{}, err)
			continue
		}
		if old, ok := l.Previous(); ok && !old.plain {
			c.dropExpired(key) // only a value that was fresh here may stand in later
		}
		misses = append(misses, &miss[K, V]{Load: l, name: name})
		asks = append(asks, fleet.Miss[V]{
			Context: l.Context(), Name: name, Private: key != l.Key(),
			Decode: func(payload []byte) (V, []keyspace.Tag, error) { return c.decode(key, payload) },
			Revoke: func() { c.local.Invalidate(key) },
		})
	}
	fleet.Resolve(c.fleet, asks, func(claims []fleet.Claim[V]) {
		var toLoad []*miss[K, V]
		for _, cl := range claims {
			m := misses[cl.Index]
			if m.claim = cl; cl.Found != nil {
				m.Settle(c.newItem(m.name, &cl.Found.Record, cl.Found.Value), nil)
			} else if c.vetFallback(m); !cl.Waiting {
				toLoad = append(toLoad, m)
			}
		}
		c.startLoads(bulk, toLoad)
	})
}

// vetFallback drops a miss's expired local copy if the store knows better. If no
// message would have told of it, a value that has gone may have been invalidated.
func (c *Cache[K, V]) vetFallback(m *miss[K, V]) {
	mine, ok := m.Previous()
	if old := m.claim.Old; ok && m.claim.Known && (old == nil && !c.fleet.Hearing() || old != nil && old.Written != mine.written) {
		c.dropExpired(m.Key())
	}
}

// startLoads sends misses to the loader. It does not block.
func (c *Cache[K, V]) startLoads(bulk bool, misses []*miss[K, V]) {
	load, size := c.loadOne, 1
	if c.opts.LoadAll != nil && (bulk || c.loader == nil) {
		load, size = c.loadMany, maxBatch
	}
	for batch := range slices.Chunk(misses, size) {
		go guard.Run(func() { load(batch) }, func(err error) {
			for _, m := range batch {
				m.Settle(item[V]{}, err)
			}
		})
	}
}

func (c *Cache[K, V]) loadOne(misses []*miss[K, V]) {
	m := misses[0]
	if m.Context().Err() != nil {
		return
	}
	var value V
	err := c.meter.Load(m.Context(), 1, func(ctx context.Context) (err error) {
		value, err = c.loader(ctx, m.Key())
		return err
	})
	c.finish(m, value, err)()
}

func (c *Cache[K, V]) loadMany(misses []*miss[K, V]) {
	ctx := misses[0].Context() // a batch's loads began together, and so time out together
	if ctx.Err() != nil {
		return
	}
	keys := make([]K, len(misses))
	for i, m := range misses {
		if keys[i] = m.Key(); i > 0 {
			// ctx is the first load's. Recording that the others wait for that one makes
			// it a cycle, and not a deadlock, if LoadAll asks for one of their keys.
			c.local.Loading(m.Context(), keys[0])
		}
	}
	var values map[K]V
	failed := c.meter.Load(ctx, len(keys), func(ctx context.Context) (err error) {
		if values, err = c.opts.LoadAll(ctx, keys); errors.Is(err, ErrNotFound) {
			err = errors.New("tiered: LoadAll failed: " + err.Error()) // it must not mark every key as absent
		}
		return err
	})
	for _, m := range misses {
		value, ok := values[m.Key()]
		err := failed
		if !ok && err == nil {
			err = ErrNotFound
		}
		defer c.finish(m, value, err)()
	}
}

// finish sends a loader's result to the store. It returns a function that waits for
// that, and then ends the miss.
func (c *Cache[K, V]) finish(m *miss[K, V], value V, err error) (settle func()) {
	var it item[V]
	now := c.fleet.Now()
	result := fleet.Result{Record: keyspace.Record{Schema: c.opts.SchemaVersion, Written: now}}
	r := &result.Record
	switch {
	case err == nil:
		r.Kind, r.Expires, r.Tags = keyspace.Value, now.Add(c.opts.TTL), c.tagsOf(m.Key(), value)
		if it = c.newItem(m.name, r, value); m.claim.Lease == nil {
			break
		}
		var refused error
		if r.Payload, refused = c.encode(value, r.Tags); refused != nil {
			c.fleet.Report(m.Context(), "a loaded value is kept only in this process", refused)
			*r = keyspace.Record{}
		}
	case !errors.Is(err, ErrNotFound):
		result.Failed = true
	case c.opts.NotFoundTTL > 0:
		r.Kind, r.Expires = keyspace.NotFound, now.Add(c.opts.NotFoundTTL)
		it = c.newItem(m.name, r, *new(V))
		it.err, err = err, nil
	}
	// Others may hold the old value as a fallback.
	result.Announce = m.claim.Old != nil && !result.Failed && r.Kind != keyspace.Value

	await := func() fleet.Fate { return fleet.Unknown }
	if m.claim.Lease != nil {
		await = m.claim.Lease.Finish(result)
	}
	return func() { c.settle(m, it, err, await()) }
}

// settle ends a miss with its loader's result.
func (c *Cache[K, V]) settle(m *miss[K, V], it item[V], err error, fate fleet.Fate) {
	if fate == fleet.Overtaken {
		c.dropExpired(m.Key())
		if err == nil {
			it.until = it.written // those who wait get it, and it is not kept
		}
	}
	// A process with an old copy of its own falls back on that. Others borrow the store's.
	if old := m.claim.Old; old != nil && err != nil && !errors.Is(err, ErrNotFound) && fate != fleet.Overtaken {
		if _, mine := c.local.Stored(m.Key()); !mine && c.fleet.Remaining(&old.Record) > 0 {
			c.fleet.Report(m.Context(), "a stale value answers", fmt.Errorf("%w", &memoize.LoadError[K]{Key: m.Key(), Err: err}))
			it = c.newItem(m.name, &old.Record, old.Value)
			it.borrowed, it.until = true, c.fleet.Now().Add(min(c.rest(), c.fleet.Remaining(&old.Record)))
			it.plain, it.err, err = false, err, nil
		}
	}
	m.Settle(it, err)
}

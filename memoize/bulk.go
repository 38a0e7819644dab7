package memoize

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
)

// A Bulk starts the loads of a [Cache.GetAll]. [Parallel] and [Batcher.Bulk] make one.
type Bulk[K comparable, V any] struct {
	startAll func([]*Load[K, V])
	atOnce   int // how many loads one call may have outstanding
}

// Parallel returns a Bulk that hands each load to start. lim is the Limiter that
// the loader obeys, or nil; one call takes no more than a share of its queue.
func Parallel[K comparable, V any](start Starter[K, V], lim *Limiter) Bulk[K, V] {
	return Bulk[K, V]{atOnce: lim.share(), startAll: func(loads []*Load[K, V]) {
		for _, l := range loads {
			start(l)
		}
	}}
}

// GetAll is Await for many keys. The loads that it begins go to bulk together,
// and so, separately, do any renewals. It blocks until every key has a result or
// ctx ends. Keys that are [ErrNotFound] are left out. With any other failure it
// returns the first, beside the values that it did get.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K, bulk Bulk[K, V]) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	if len(keys) == 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.closed {
			return values, ErrClosed
		}
	}
	var firstErr error
	asked, g := make(map[K]bool), &gatherer[K, V]{Bulk: bulk}
	for len(keys) > 0 {
		var refs []Ref[K, V]
		refs, keys = c.startRound(ctx, keys, g, values, asked)
		for _, ref := range refs {
			answer, err := ref.Await(ctx)
			if err == nil {
				values[ref.key] = answer.Value
			} else if firstErr == nil && !errors.Is(err, ErrNotFound) {
				firstErr = err
			}
		}
	}
	return values, firstErr
}

// startRound looks up keys until it has begun as many loads as g allows. It
// puts hits in values, and returns the other lookups and the keys left over.
func (c *Cache[K, V]) startRound(ctx context.Context, keys []K, g *gatherer[K, V], values map[K]V, asked map[K]bool) (refs []Ref[K, V], rest []K) {
	g.hold()
	defer g.release()
	start := g.start
	for begun := 0; len(keys) > 0 && begun < g.atOnce; keys = keys[1:] {
		key := keys[0]
		if _, have := values[key]; have || asked[key] {
			continue
		}
		e := c.backend.Get(key)
		if e != nil && c.hit(e, c.layersFrom) {
			values[key] = e.Value()
			continue
		}
		asked[key] = true
		ref := Ref[K, V]{cache: c, key: key, noRenewal: g.renewed.Load() >= int64(g.atOnce)}
		if ref.lookUp(ctx, e, start); ref.started {
			begun++
		}
		refs = append(refs, ref)
	}
	return refs, keys
}

// A gatherer holds loads back so that they can start together.
type gatherer[K comparable, V any] struct {
	Bulk[K, V]

	// Nobody waits for renewals, so rounds do not pace them. Past atOnce they are
	// left to later reads, or they would fill a Limiter's queue.
	renewed atomic.Int64

	mu               sync.Mutex // guards the fields below
	released         bool
	wanted, renewals []*Load[K, V] // apart, so that the caller does not wait for renewals
}

func (g *gatherer[K, V]) start(l *Load[K, V]) {
	g.mu.Lock()
	if l.background {
		g.renewals = append(g.renewals, l)
		g.renewed.Add(1)
	} else {
		g.wanted = append(g.wanted, l)
	}
	late := g.released // a caller whose load was vetoed is asking again
	g.mu.Unlock()
	if late {
		g.release()
	}
}

func (g *gatherer[K, V]) hold() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.released = false
}

func (g *gatherer[K, V]) release() {
	g.mu.Lock()
	wanted, renewals := g.wanted, g.renewals
	g.wanted, g.renewals, g.released = nil, nil, true
	g.mu.Unlock()
	g.startAll(wanted)
	g.startAll(renewals)
}

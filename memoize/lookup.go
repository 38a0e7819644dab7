package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/caller"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// Await returns key's value, and begins a load with start if it needs one. It blocks
// until there is a result or ctx ends. A hit allocates nothing and takes no lock
// beyond the backend's.
func (c *Cache[K, V]) Await(ctx context.Context, key K, start Starter[K, V]) (V, error) {
	e, hash := c.get(key)
	if c.view.Hit(e) {
		return entry.Of[K, V](e).Value(), nil
	}
	answer, err := c.awaitMiss(ctx, key, hash, e, start, engine.Choices{Blocks: true})
	return answer.Value, err
}

// AwaitWith is like Await, but the loader comes with the call. start must be [Given], or
// a Starter that wraps it. Make start once for all calls, and a hit allocates nothing.
func (c *Cache[K, V]) AwaitWith(ctx context.Context, key K, start Starter[K, V], load func(context.Context, K) (V, error)) (V, error) {
	e, hash := c.get(key)
	if c.view.Hit(e) {
		return entry.Of[K, V](e).Value(), nil
	}
	answer, err := c.awaitMiss(ctx, key, hash, e, start, engine.Choices{Blocks: true, Given: load})
	return answer.Value, err
}

// Lookup is like Await, and also describes the value: see [Answer].
func (c *Cache[K, V]) Lookup(ctx context.Context, key K, start Starter[K, V]) (Answer[V], error) {
	e, hash := c.get(key)
	if answer, ok := c.view.HitAnswer(e); ok {
		return typedAnswer[K, V](&answer), nil
	}
	return c.awaitMiss(ctx, key, hash, e, start, engine.Choices{Blocks: true, Describes: true})
}

// awaitMiss is for a lookup that found e, which is no plain hit. It keeps the large stack
// frame of a miss out of its callers.
func (c *Cache[K, V]) awaitMiss(ctx context.Context, key K, hash uint32, e *entry.Header, start Starter[K, V], choices engine.Choices) (Answer[V], error) {
	r := Ref[K, V]{key: key}
	r.seen.Choices = choices
	r.seen.Begin(c.view, hash, e)
	c.resolveRef(ctx, &r, start)
	return await(ctx, &r)
}

// AwaitFresh is like Lookup, but never returns a result that was stored more than maxAge
// ago. It waits for a load instead, and gets the error if that fails, whatever the
// layers say. Other callers go on getting the older result.
func (c *Cache[K, V]) AwaitFresh(ctx context.Context, key K, maxAge time.Duration, start Starter[K, V]) (Answer[V], error) {
	e, hash := c.get(key)
	r := Ref[K, V]{key: key}
	r.seen.Choices = engine.Choices{Blocks: true, Describes: true}
	r.seen.Begin(c.view, hash, e)
	if r.seen.Fresh() && r.seen.Age() <= maxAge {
		c.resolveRef(ctx, &r, start)
	} else {
		r.seen.RejectOlder(maxAge)
		join(ctx, &r, start, engine.Miss)
		count(&r)
	}
	return await(ctx, &r)
}

// Future is like Await, but returns the result as [Ref.Future] does, and does not block.
// A hit allocates only the future.
func (c *Cache[K, V]) Future(ctx context.Context, key K, start Starter[K, V]) *future.Future[V] {
	e, hash := c.get(key)
	if c.view.Hit(e) {
		return caller.Resolved(ctx, entry.Of[K, V](e).Value())
	}
	r := Ref[K, V]{key: key}
	r.seen.Begin(c.view, hash, e)
	c.resolveRef(ctx, &r, start)
	return r.Future(ctx)
}

// GetOrStart returns key's fresh result or its load in flight. If there is
// neither, it begins a load with ctx's values and hands it to start, unless ctx
// is already over. It does not block.
func (c *Cache[K, V]) GetOrStart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	e, hash := c.get(key)
	r := Ref[K, V]{key: key}
	r.seen.Begin(c.view, hash, e)
	c.resolveRef(ctx, &r, start)
	return r
}

// Get returns key's fresh result or its load in flight, and starts nothing.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.GetOrStart(ctx, key, nil)
	return ref, ref.seen.Found()
}

// GetIfPresent returns key's value if it is fresh, which counts as a use. It bypasses the layers.
func (c *Cache[K, V]) GetIfPresent(key K) (value V, ok bool) {
	e, hash := c.get(key)
	if c.table.Bare().Hit(e) {
		return entry.Of[K, V](e).Value(), true
	}
	c.table.CountMiss(func() *entry.Header { return entry.NewKey(key, hash) })
	return value, false
}

// Peek returns key's value if it is fresh, with its Age and ExpiresIn. It takes no
// lock, and counts neither as a use nor in the statistics.
func (c *Cache[K, V]) Peek(key K) (Answer[V], bool) {
	e, _ := c.peek(key)
	answer, ok := c.table.Describe(e)
	return typedAnswer[K, V](&answer), ok
}

// Stored returns key's stored result, even one that has expired and is held for
// KeepExpired. It bypasses the layers, counts no statistics and does not put off
// IdleTTL.
func (c *Cache[K, V]) Stored(key K) (ref Ref[K, V], ok bool) {
	now := c.table.Clock().Now() // before the search, which makes a hit some percent quicker
	e, hash := c.get(key)
	ref.key = key
	ref.seen.BeginAt(c.view, hash, e, now)
	return ref, ref.seen.Found()
}

// Loading returns key's load in flight, whatever is stored.
func (c *Cache[K, V]) Loading(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.ask(ctx, key, nil, engine.Reload)
	return ref, ref.seen.Load() != nil
}

// Reload returns key's load in flight, or begins one, whatever is stored. The
// stored value goes on answering meanwhile, and stays if the load fails.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, engine.Reload)
}

// Restart is like Reload, but first revokes any load in flight. So the load is sure to
// be start's, with ctx's values. If it can begin no load, it revokes none.
func (c *Cache[K, V]) Restart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, engine.Restart)
}

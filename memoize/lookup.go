package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/watch"
)

// Await returns key's value, and begins a load with start if it needs one. It blocks
// until there is a result or ctx ends. A hit allocates nothing and takes no lock
// beyond the backend's.
func (c *Cache[K, V]) Await(ctx context.Context, key K, start Starter[K, V]) (V, error) {
	e := c.entries.Get(key)
	if e != nil && c.hit(e, c.layersFrom) {
		return e.Value(), nil
	}
	answer, err := c.awaitMiss(ctx, key, e, start, nil)
	return answer.Value, err
}

// AwaitWith is like Await, but the loader comes with the call. start must be [Given], or
// a Starter that wraps it. Make start once for all calls, and a hit allocates nothing.
func (c *Cache[K, V]) AwaitWith(ctx context.Context, key K, start Starter[K, V], load func(context.Context, K) (V, error)) (V, error) {
	e := c.entries.Get(key)
	if e != nil && c.hit(e, c.layersFrom) {
		return e.Value(), nil
	}
	answer, err := c.awaitMiss(ctx, key, e, start, load)
	return answer.Value, err
}

// AwaitFresh is like Lookup, but never returns a result that was stored more than maxAge
// ago. It waits for a load instead, and gets the error if that fails, whatever the
// layers say. Other callers go on getting the older result.
func (c *Cache[K, V]) AwaitFresh(ctx context.Context, key K, maxAge time.Duration, start Starter[K, V]) (Answer[V], error) {
	e := c.entries.Get(key)
	r := c.refTo(key, e)
	if r.k.Inline = c.opts.Inline; r.k.Fresh() && r.Age() <= maxAge {
		r.resolve(ctx, start)
		return r.await(ctx)
	}
	notBefore := r.k.At - int64(min(max(maxAge, 0), Forever/2))
	r.k.NotBefore, r.k.Expired = &notBefore, true
	r.want(ctx, start)
	r.count()
	return r.await(ctx)
}

// Lookup is like Await, and also tells where the value came from.
func (c *Cache[K, V]) Lookup(ctx context.Context, key K, start Starter[K, V]) (Answer[V], error) {
	return c.awaitMiss(ctx, key, c.entries.Get(key), start, nil)
}

// awaitMiss keeps the large stack frame of a miss out of Await.
func (c *Cache[K, V]) awaitMiss(ctx context.Context, key K, e *entry.Entry[K, V], start Starter[K, V], given func(context.Context, K) (V, error)) (Answer[V], error) {
	r := Ref[K, V]{cache: c}
	r.k.Key, r.k.Inline, r.k.Given = key, c.opts.Inline, given
	r.see(e)
	r.resolve(ctx, start)
	return r.await(ctx)
}

// GetOrStart returns key's fresh result or its load in flight. If there is
// neither, it begins a load with ctx's values and hands it to start, unless ctx
// is already over. It does not block.
func (c *Cache[K, V]) GetOrStart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	r := Ref[K, V]{cache: c}
	r.k.Key = key
	r.see(c.entries.Get(key))
	r.resolve(ctx, start)
	return r
}

// Get returns key's fresh result or its load in flight, and starts nothing.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.GetOrStart(ctx, key, nil)
	return ref, ref.k.Entry != nil || ref.k.Load != nil
}

// GetIfPresent returns key's value if it is fresh, which counts as a use. It bypasses the layers.
func (c *Cache[K, V]) GetIfPresent(key K) (value V, ok bool) {
	if e := c.entries.Get(key); e != nil && c.hit(e, timing.Never) {
		return e.Value(), true
	}
	c.lookups.record(false, false)
	c.tell(watch.Get, key, nil)
	return value, false
}

// Peek returns key's value if it is fresh, with its Age and ExpiresIn. It takes no
// lock, and counts neither as a use nor in the statistics.
func (c *Cache[K, V]) Peek(key K) (Answer[V], bool) {
	r := c.refTo(key, c.entries.Peek(key, c.entries.Hash(key)))
	if !r.k.Fresh() || r.Err() != nil {
		return Answer[V]{}, false
	}
	answer, _ := r.await(context.Background())
	answer.ExpiresIn = max(0, timing.Between(r.k.At, r.k.Entry.Expiry()))
	return answer, true
}

// Stored returns key's stored result, even one that has expired and is held for
// KeepExpired. It bypasses the layers, counts no statistics and does not put off
// IdleTTL.
func (c *Cache[K, V]) Stored(key K) (ref Ref[K, V], ok bool) {
	// Unlike Ref.see, this reads the clock before the search, which makes a hit some percent quicker.
	ref.cache, ref.k.Key, ref.k.At = c, key, c.clock.Now()
	c.table.See(&ref.k, c.entries.Get(key))
	return ref, ref.k.Entry != nil
}

// Loading returns key's load in flight, whatever is stored.
func (c *Cache[K, V]) Loading(ctx context.Context, key K) (Ref[K, V], bool) {
	ref := c.ask(ctx, key, nil, load.Reload)
	return ref, ref.k.Load != nil
}

// Reload returns key's load in flight, or begins one, whatever is stored. The
// stored value goes on answering meanwhile, and stays if the load fails.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, load.Reload)
}

// Restart is like Reload, but first revokes any load in flight. So the load is sure to
// be start's, with ctx's values. If it can begin no load, it revokes none.
func (c *Cache[K, V]) Restart(ctx context.Context, key K, start Starter[K, V]) Ref[K, V] {
	return c.ask(ctx, key, start, load.Restart)
}

// hit reports whether an entry is a fresh value that is not yet due at the given
// age, and if so records the use. It reads the clock only if the answer depends on it.
func (c *Cache[K, V]) hit(e *entry.Entry[K, V], dueAt int64) bool {
	h := entry.HeadOf(e)
	if !h.IsValue() {
		return false
	}
	if expires := h.Expires(); expires != timing.Never || dueAt != timing.Never {
		now := c.clock.Recent()
		if now >= expires || dueAt != timing.Never && c.due(h, time.Duration(dueAt), now) {
			return false
		}
		if c.rules.IdleTTL > 0 {
			c.rules.Touch(h, now)
		}
	}
	if c.table.Watchers.Heeded() {
		c.lookups.record(true, false)
		c.tell(watch.Get, e.Key(), e)
	}
	return true
}

// due is [Ref.Due].
func (c *Cache[K, V]) due(h *entry.Head, age time.Duration, now int64) bool {
	if c.rules.TTLJitter > 0 && age > 0 {
		age = c.rules.Jitter(age, h.Hash, h.Written)
	}
	return max(0, now-h.Written) >= int64(age)
}

// see makes r a lookup, now, of what is stored for its key: e or nil.
// It works in place, since a Ref is large enough for copies to slow a miss.
func (r *Ref[K, V]) see(e *entry.Entry[K, V]) {
	r.k.At = r.cache.clock.Now()
	r.cache.table.See(&r.k, e)
}

// resolve passes what r has seen through the layers.
func (r *Ref[K, V]) resolve(ctx context.Context, start Starter[K, V]) {
	c := r.cache
	if r.k.Fresh() {
		c.rules.Touch(entry.HeadOf(r.k.Entry), r.k.At)
	}
	if c.resolve != nil {
		*r = c.resolve(ctx, *r, start)
	} else {
		r.want(ctx, start)
	}
	r.count()
}

// want is what lies beneath the layers.
func (r *Ref[K, V]) want(ctx context.Context, start Starter[K, V]) {
	if !r.k.Fresh() {
		r.join(ctx, start, load.Miss)
		r.checkDoubt(start, load.Miss)
	}
}

// ask is for a caller that has not looked at what is stored.
func (c *Cache[K, V]) ask(ctx context.Context, key K, start Starter[K, V], why load.Motive) Ref[K, V] {
	r := c.refTo(key, nil)
	if r.join(ctx, start, why); start != nil {
		r.checkDoubt(start, why)
	}
	return r
}

// join turns r into a Ref to the key's load in flight. If there is none, it begins
// one and hands it to start.
func (r *Ref[K, V]) join(ctx context.Context, start Starter[K, V], why load.Motive) {
	req := load.Request{Why: why, MayBegin: start != nil, KeepFailure: r.cache.keepFailure}
	if r.bulk != nil {
		req.Refusal = r.bulk.refusal(r.k.Expired)
	}
	if r.cache.table.Join(ctx, &r.k, req); r.k.Started {
		start.call(r.k.Load)
	}
}

// call hands l to start. A panic there fails the load.
func (start Starter[K, V]) call(l *load.Load[K, V]) {
	returned := false
	defer guard.Catch(&returned, l.Crash)
	start((*Load[K, V])(l))
	returned = true
}

// checkDoubt is for a caller that arrives after InvalidateTag or InvalidateFunc and
// finds a load from before it. Starting another at once would double the loads of
// every key that the invalidation does not concern. So the caller waits to see
// whether it does, and only then asks again.
func (r *Ref[K, V]) checkDoubt(start Starter[K, V], why load.Motive) {
	if !r.k.Doubted {
		return
	}
	first := *r
	r.via = func(ctx context.Context) (Answer[V], error) {
		answer, err := first.Await(ctx)
		if err != nil || !first.k.Outdated() {
			return answer, err
		}
		// Any load that this finds began after the caller came, so it is good enough.
		second := first.cache.refTo(first.k.Key, nil)
		second.k.Given, second.k.NotBefore = first.k.Given, first.k.NotBefore
		second.join(ctx, start, why)
		return second.await(ctx)
	}
}

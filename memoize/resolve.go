package memoize

import (
	"context"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// This file takes a lookup from what it saw stored to its result. The functions work on
// a Ref in place, since one is large enough for copies to slow a miss.

// resolveRef passes what r has seen through the layers, and counts the lookup.
func (c *Cache[K, V]) resolveRef(ctx context.Context, r *Ref[K, V], start Starter[K, V]) {
	fresh := r.seen.Use()
	if c.resolve != nil {
		*r = c.resolve(ctx, *r, start)
	} else if !fresh {
		join(ctx, r, start, engine.Miss)
	}
	count(r)
}

// innermost is the Resolver beneath the layers.
func innermost[K comparable, V any](ctx context.Context, seen Ref[K, V], start Starter[K, V]) Ref[K, V] {
	if !seen.seen.Fresh() {
		seen.seen.CatchUp()
		join(ctx, &seen, start, engine.Miss)
	}
	return seen
}

// ask is for a caller that has not looked at what is stored.
func (c *Cache[K, V]) ask(ctx context.Context, key K, start Starter[K, V], why engine.Motive) Ref[K, V] {
	r := Ref[K, V]{key: key}
	r.seen.Begin(c.view, index.Hash(c.hasher, key), nil)
	join(ctx, &r, start, why)
	return r
}

// join turns r into a Ref to the key's load in flight. If there is none, it begins
// one and hands it to start.
//
// A caller may arrive after InvalidateTag or InvalidateFunc, and find a load from before
// it. Starting another at once would double the loads of every key that the invalidation
// does not concern. So the caller waits to see whether it does, and only then asks again.
func join[K comparable, V any](ctx context.Context, r *Ref[K, V], start Starter[K, V], why engine.Motive) {
	joinOnce(ctx, r, start, why)
	if !r.seen.Doubted() || start == nil && why != engine.Miss {
		return
	}
	first := *r
	r.via = func(ctx context.Context) (Answer[V], error) {
		answer, err := first.Await(ctx)
		if err != nil || !first.seen.Outdated() {
			return answer, err
		}
		// Any load that this finds began after the caller came, so it is good enough.
		second := Ref[K, V]{key: first.key, seen: first.seen}
		second.seen.Again()
		joinOnce(ctx, &second, start, why)
		return await(ctx, &second)
	}
}

func joinOnce[K comparable, V any](ctx context.Context, r *Ref[K, V], start Starter[K, V], why engine.Motive) {
	var untyped engine.Starter
	if start != nil {
		untyped = func(l *engine.Load) { start((*Load[K, V])(l)) }
	}
	r.seen.Join(ctx, engine.NewContext(r.key, r.seen.Hash()), why, untyped, r.bulk.refusal(&r.seen))
}

func count[K comparable, V any](r *Ref[K, V]) {
	r.seen.Count(func() *entry.Header { return entry.NewKey(r.key, r.seen.Hash()) })
}

func await[K comparable, V any](ctx context.Context, r *Ref[K, V]) (Answer[V], error) {
	if r.via != nil {
		return r.via(ctx)
	}
	answer, err := r.seen.Await(ctx)
	return typedAnswer[K, V](&answer), err
}

func typedAnswer[K comparable, V any](a *engine.Answer) Answer[V] {
	return Answer[V]{Value: entry.ValueOf[K, V](a.Value), Source: Source(a.Source), Age: a.Age, Err: a.Err, ExpiresIn: a.ExpiresIn}
}

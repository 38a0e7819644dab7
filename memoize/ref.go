package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
)

// A Ref names one result of one key, as a lookup saw it: a stored value or
// failure, a load in flight, or nothing. It is a small value that may be copied
// and used concurrently. Only Await and Outwait block.
type Ref[K comparable, V any] struct {
	cache *Cache[K, V]
	k     load.Lookup[K, V]
	bulk  *bulkCall[K, V] // the GetAll that made the lookup, or nil
	via   func(context.Context) (Answer[V], error)
}

// refTo returns a Ref to e, which may be nil, as of now.
func (c *Cache[K, V]) refTo(key K, e *entry.Entry[K, V]) (r Ref[K, V]) {
	r.cache, r.k.Key = c, key
	r.see(e)
	return r
}

// Absent returns the Ref that the lookup would have had with nothing stored.
func (r Ref[K, V]) Absent() Ref[K, V] {
	r.k.Fail(nil)
	r.via = nil
	return r
}

// WithoutInline returns r, except that a load which it begins has a goroutine of its own
// even with Inline. It is for a layer whose caller must be able to stop waiting.
func (r Ref[K, V]) WithoutInline() Ref[K, V] {
	r.k.Inline = false
	return r
}

// Key returns the key that was looked up.
func (r Ref[K, V]) Key() K { return r.k.Key }

// Fresh reports whether r is a stored result that had not expired.
func (r Ref[K, V]) Fresh() bool { return r.k.Fresh() }

// Expired reports whether r is a value that had expired and was held for KeepExpired.
func (r Ref[K, V]) Expired() bool { return r.k.Stored() && r.k.Expired }

// Value returns the value if r is a stored one, fresh or expired.
func (r Ref[K, V]) Value() (value V) {
	if r.k.Stored() {
		value = r.k.Entry.Value()
	}
	return value
}

// Err returns the failure if r is a stored one.
func (r Ref[K, V]) Err() error {
	if !r.k.Stored() {
		return nil
	}
	return r.k.Notes.Err
}

// Age returns how long before the lookup r was stored, or its load began.
func (r Ref[K, V]) Age() time.Duration {
	if r.k.Load != nil {
		return r.since(r.k.Load.Began())
	}
	if r.k.Stored() {
		return r.since(entry.HeadOf(r.k.Entry).Written)
	}
	return 0
}

// Due reports whether r is a stored result that had reached the given age. TTLJitter
// shortens that age by the same share as it did the result's TTL.
func (r Ref[K, V]) Due(age time.Duration) bool {
	return r.k.Stored() && r.cache.due(entry.HeadOf(r.k.Entry), age, r.k.At)
}

// Waited returns how long the call had been under way at the lookup. That is 0
// except in the later rounds of a GetAll.
func (r Ref[K, V]) Waited() time.Duration {
	if r.bulk == nil {
		return 0
	}
	return r.since(r.bulk.began)
}

func (r *Ref[K, V]) since(t int64) time.Duration { return time.Duration(max(0, r.k.At-t)) }

// Failures returns how many reloads of a stored value have failed, and how long
// before the lookup the last one did.
func (r Ref[K, V]) Failures() (count int, ago time.Duration) {
	if !r.k.Stored() || r.k.Notes.Failures == 0 {
		return 0, 0
	}
	return r.k.Notes.Failures, r.since(r.k.Notes.FailedAt)
}

// Await blocks until r has a result or ctx ends. Giving up does not disturb the
// load. A Ref to nothing gives [ErrNotFound].
func (r Ref[K, V]) Await(ctx context.Context) (Answer[V], error) { return r.await(ctx) }

func (r *Ref[K, V]) await(ctx context.Context) (Answer[V], error) {
	k, source := &r.k, Hit
	switch {
	case r.via != nil:
		return r.via(ctx)
	case k.Err != nil:
		return Answer[V]{}, k.Err
	case k.Load != nil:
		value, err := k.Await(ctx)
		if err != nil {
			return Answer[V]{}, err
		}
		return Answer[V]{Value: value, Source: Loaded}, nil
	case k.Entry == nil:
		return Answer[V]{}, ErrNotFound
	case k.Notes.Err != nil:
		return Answer[V]{}, k.Notes.Err
	case k.Expired:
		r.cache.lookups.recordStale()
		source = Stale
	}
	return Answer[V]{Value: k.Entry.Value(), Source: source, Age: r.since(entry.HeadOf(k.Entry).Written), Err: k.Notes.LastErr}, nil
}

// Outwait blocks until r's load, if it has one, is over or ctx ends. Unlike Await,
// it does not take the result, so OnError hears of a failure that nobody else took.
func (r Ref[K, V]) Outwait(ctx context.Context) {
	if r.k.Load != nil {
		r.k.Outwait(ctx)
	}
}

// Future returns r's result as a future. For a load it is the one that all its
// callers share, and an interrupt stops the load. For a Ref made by [Ref.Via] it
// is this caller's own, and ends with ctx.
func (r Ref[K, V]) Future(ctx context.Context) *future.Future[V] {
	if via := r.via; via != nil {
		return future.Go(ctx, func(ctx context.Context) (V, error) {
			answer, err := via(ctx)
			return answer.Value, err
		})
	}
	if r.k.Load != nil {
		return r.k.Load.Future(ctx)
	}
	answer, err := r.await(ctx)
	if err != nil {
		return future.Failed[V](err)
	}
	return future.Resolved(answer.Value)
}

// Via returns r with await in place of its Await, for a layer that has more to
// do once the result is known. await must return promptly when its context ends.
func (r Ref[K, V]) Via(await func(context.Context) (Answer[V], error)) Ref[K, V] {
	r.via = await
	return r
}

// Previous returns the value that r's load is to replace, as it stands now. It
// reports false if there was none, or if that value has left the cache or
// outlived KeepExpired.
func (r Ref[K, V]) Previous() (previous Ref[K, V], ok bool) {
	if r.k.Entry == nil || r.k.Stored() || !entry.HeadOf(r.k.Entry).IsValue() {
		return previous, false
	}
	previous = r.cache.refTo(r.k.Key, r.k.Entry)
	return previous, previous.k.Entry != nil && r.cache.entries.Holds(r.k.Entry)
}

// Renew begins a load in the background to replace the stored value r. It does nothing
// if one is in flight, or if r has been replaced or a reload of it has failed since the
// lookup. It never waits, even for a writer. A GetAll begins such loads together, the
// oldest first. If there are more than may wait for a turn, it leaves the rest to later
// reads.
func (r Ref[K, V]) Renew(ctx context.Context, start Starter[K, V]) {
	if !r.k.Stored() || r.k.Notes.Reloading || start == nil {
		return
	}
	if r.bulk == nil || !r.bulk.putOff(renewal[K, V]{ctx, r.cache, r.k, start}) {
		renewal[K, V]{ctx, r.cache, r.k, start}.begin()
	}
}

// A renewal is a call of Renew.
type renewal[K comparable, V any] struct {
	ctx   context.Context
	cache *Cache[K, V]
	seen  load.Lookup[K, V]
	start Starter[K, V]
}

func (n renewal[K, V]) begin() {
	n.cache.table.Renew(n.ctx, n.seen, load.Request{Why: load.Renew, KeepFailure: n.cache.keepFailure}, n.start.call)
}

// ExpireIn sets the deadline of r's result to d from now, in place of its TTL.
// IdleTTL can still end it sooner. It does nothing unless that result is stored and fresh.
func (r Ref[K, V]) ExpireIn(d time.Duration) {
	now := r.cache.clock.Now()
	r.cache.write(r.cache.entries.Hash(r.k.Key), func(s *load.Shard[K, V]) { r.cache.expireIn(s, r.k.Result(), d, now) })
}

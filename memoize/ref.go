package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/entry"
)

// A Ref names one result of one key, as a lookup saw it: a stored value or
// failure, a load in flight, or nothing. It is a small value that may be copied
// and used concurrently. Only Await blocks.
type Ref[K comparable, V any] struct {
	cache *Cache[K, V]
	key   K
	at    int64 // the time of the lookup

	entry   *entry.Entry[K, V] // what was stored; with load or err, the older value
	extra   *entry.Extra       // entry's, at the time of the lookup
	expired bool

	noRenewal bool // the caller has begun as many renewals as it may

	started bool // this lookup began load
	load    *Load[K, V]
	err     error // why there is no load to wait for

	via func(context.Context) (Answer[V], error)
}

// refTo returns a Ref to e, which may be nil, as of now.
func (c *Cache[K, V]) refTo(key K, e *entry.Entry[K, V]) Ref[K, V] {
	r := Ref[K, V]{cache: c, key: key, at: c.clock.Now()}
	r.see(e)
	return r
}

// see makes r a Ref to e, or to nothing if e is nil or only awaits reclaiming.
func (r *Ref[K, V]) see(e *entry.Entry[K, V]) {
	if e == nil || r.at >= r.cache.dropAt(e) {
		r.entry, r.extra, r.expired = nil, nil, false
	} else {
		r.entry, r.extra, r.expired = e, extraOf(e), r.at >= e.Expiry()
	}
}

// fail makes r a Ref to nothing but err, which may be nil.
func (r *Ref[K, V]) fail(err error) { *r = Ref[K, V]{cache: r.cache, key: r.key, at: r.at, err: err} }

// Absent returns the Ref that the lookup would have had with nothing stored.
func (r Ref[K, V]) Absent() Ref[K, V] {
	r.fail(nil)
	return r
}

func (r *Ref[K, V]) stored() bool { return r.entry != nil && r.load == nil && r.err == nil }
func (r *Ref[K, V]) fresh() bool  { return r.stored() && !r.expired }

// settledEntry returns the entry that holds r's result, or nil. It needs mu held.
func (r Ref[K, V]) settledEntry() *entry.Entry[K, V] {
	if r.load != nil {
		return r.load.stored
	}
	if r.err != nil {
		return nil
	}
	return r.entry
}

// Fresh reports whether r is a stored result that had not expired.
func (r Ref[K, V]) Fresh() bool { return r.fresh() }

// Expired reports whether r is a value that had expired and was held for KeepExpired.
func (r Ref[K, V]) Expired() bool { return r.stored() && r.expired }

// Value returns the value if r is a stored one, fresh or expired.
func (r Ref[K, V]) Value() (value V) {
	if r.stored() {
		value = r.entry.Value()
	}
	return value
}

// Err returns the failure if r is a stored one.
func (r Ref[K, V]) Err() error {
	if !r.stored() {
		return nil
	}
	return r.extra.Err
}

// Age returns how long before the lookup r was stored, or its load began.
func (r Ref[K, V]) Age() time.Duration {
	if r.load != nil {
		return r.since(r.load.began)
	}
	if r.stored() {
		return r.since(entry.LifeOf(r.entry).Written)
	}
	return 0
}

func (r Ref[K, V]) since(t int64) time.Duration { return time.Duration(max(0, r.at-t)) }

// Failures returns how many reloads of a stored value have failed, and how long
// before the lookup the last one did.
func (r Ref[K, V]) Failures() (count int, ago time.Duration) {
	if !r.stored() || r.extra.Failures == 0 {
		return 0, 0
	}
	return r.extra.Failures, r.since(r.extra.FailedAt)
}

// Await blocks until r has a result or ctx ends. Giving up does not disturb the
// load. A Ref to nothing gives [ErrNotFound].
func (r Ref[K, V]) Await(ctx context.Context) (Answer[V], error) { return r.await(ctx) }

func (r *Ref[K, V]) await(ctx context.Context) (Answer[V], error) {
	switch {
	case r.via != nil:
		return r.via(ctx)
	case r.err != nil:
		return Answer[V]{}, r.err
	case r.load != nil:
		return r.load.await(ctx)
	case r.entry == nil:
		return Answer[V]{}, ErrNotFound
	case r.extra.Err != nil:
		return Answer[V]{}, r.extra.Err
	case r.expired:
		r.cache.stats.stale()
		return Answer[V]{Value: r.entry.Value(), Source: Stale, Age: r.Age(), Err: r.extra.LastErr}, nil
	}
	return Answer[V]{Value: r.entry.Value(), Source: Hit, Age: r.Age(), Err: r.extra.LastErr}, nil
}

// Future returns r's result as a future. For a load it is the one that all its
// callers share, and an interrupt stops the load. For a Ref made by [Ref.Via] it
// is this caller's own, and ends with ctx.
func (r Ref[K, V]) Future(ctx context.Context) *future.Future[V] {
	if r.via != nil {
		via := r.via
		return future.Go(ctx, func(ctx context.Context) (V, error) {
			answer, err := via(ctx)
			return answer.Value, err
		})
	}
	if r.load != nil {
		return r.load.future(ctx)
	}
	answer, err := r.Await(ctx)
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
	if r.entry == nil || r.stored() || !isValue(r.entry) {
		return previous, false
	}
	r.cache.write(func() { ok = r.cache.holds(r.entry) })
	previous = r.cache.refTo(r.key, r.entry)
	return previous, ok && previous.entry != nil
}

// Renew begins a load in the background to replace the stored value r. It does
// nothing if one is in flight, or if r has been replaced or a reload of it has
// failed since the lookup, or if the lookup is a GetAll that has begun its share.
func (r Ref[K, V]) Renew(ctx context.Context, start Starter[K, V]) {
	if r.stored() && !r.extra.Reloading && !r.noRenewal && start != nil {
		r.join(ctx, start, background)
	}
}

// ExpireIn sets the deadline of r's result to d from now, in place of its TTL.
// IdleTTL can still end it sooner. It does nothing unless that result is stored.
func (r Ref[K, V]) ExpireIn(d time.Duration) {
	c := r.cache
	now := c.clock.Now()
	limit := deadline(now, max(d, 0))
	c.write(func() {
		if e := r.settledEntry(); c.holds(e) && now < e.Expiry() {
			c.expiry.remove(e)
			amend(e, func(x *entry.Extra) { x.Limit = limit })
			entry.LifeOf(e).Expire(c.expiryIfUnused(now, limit))
			c.schedule(e)
		}
	})
}

package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// A Ref names one result of one key, as a lookup saw it: a stored value or
// failure, a load in flight, or nothing. It is a small value that may be copied
// and used concurrently. Only Await and Outwait block.
type Ref[K comparable, V any] struct {
	key  K
	seen engine.Lookup
	bulk *bulkCall // the GetAll that made the lookup, or nil
	via  func(context.Context) (Answer[V], error)
}

// Absent returns the Ref that the lookup would have had with nothing stored. A layer
// passes it on to force a reload. The value that r saw stays until that ends, and is the
// one that [Ref.Previous] gives, so it can still be a fallback.
func (r Ref[K, V]) Absent() Ref[K, V] {
	r.seen.Reject()
	r.via = nil
	return r
}

// WithoutInline returns r, except that a load which it begins has a goroutine of its own
// even with Inline. It is for a layer whose caller must be able to stop waiting.
func (r Ref[K, V]) WithoutInline() Ref[K, V] {
	r.seen.Blocks = false
	return r
}

// Key returns the key that was looked up.
func (r Ref[K, V]) Key() K { return r.key }

// Fresh reports whether r is a stored result that had not expired.
func (r Ref[K, V]) Fresh() bool { return r.seen.Fresh() }

// Expired reports whether r is a value that had expired and was held for KeepExpired.
func (r Ref[K, V]) Expired() bool { return r.seen.Expired() }

// Value returns the value if r is a stored one, fresh or expired.
func (r Ref[K, V]) Value() (value V) { return entry.ValueOf[K, V](r.seen.Stored()) }

// Err returns the failure if r is a stored one.
func (r Ref[K, V]) Err() error { return r.seen.Failure() }

// Age returns how long before the lookup r was stored, or its load began.
func (r Ref[K, V]) Age() time.Duration { return r.seen.Age() }

// Due reports whether r is a stored result that had reached the given age. TTLJitter
// shortens that age by the same share as it did the result's TTL.
func (r Ref[K, V]) Due(age time.Duration) bool { return r.seen.Due(age) }

// DueRatio reports whether r is a stored result that had lived the given share of its own
// lifetime, which runs from when it was stored to its deadline. IdleTTL does not shorten
// that, and a result with no deadline is never due.
func (r Ref[K, V]) DueRatio(share float64) bool { return r.seen.DueRatio(share) }

// Waited returns how long the call had been under way at the lookup. That is 0
// except in the later rounds of a GetAll.
func (r Ref[K, V]) Waited() time.Duration { return r.bulk.waited(&r.seen) }

// Failures returns how many reloads of a stored value have failed, and how long
// before the lookup the last one did.
func (r Ref[K, V]) Failures() (count int, ago time.Duration) { return r.seen.Failures() }

// Await blocks until r has a result or ctx ends. Giving up does not disturb the
// load. A Ref to nothing gives [ErrNotFound].
func (r Ref[K, V]) Await(ctx context.Context) (Answer[V], error) { return await(ctx, &r) }

// Outwait blocks until r's load, if it has one, is over or ctx ends. Unlike Await,
// it does not take the result, so OnError hears of a failure that nobody else took.
func (r Ref[K, V]) Outwait(ctx context.Context) { r.seen.Outwait(ctx) }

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
	return r.seen.Future(ctx, newPromise[K, V]).(*future.Future[V])
}

func newPromise[K comparable, V any](onInterrupt func(error)) engine.Promise {
	p := new(future.Promise[V])
	p.OnInterrupt(onInterrupt)
	return engine.Promise{Future: p.Future(), Settle: func(value *entry.Header, err error) { p.Settle(entry.ValueOf[K, V](value), err) }}
}

// Via returns r with await in place of its Await, for a layer that has more to
// do once the result is known. await must return promptly when its context ends.
func (r Ref[K, V]) Via(await func(context.Context) (Answer[V], error)) Ref[K, V] {
	r.via = await
	return r
}

// Previous returns the value that r's load is to replace, or that [Ref.Absent] set aside,
// as it stands now. It reports false if there was none, or if that value has left the
// cache or outlived KeepExpired. A value that was set aside counts as expired.
func (r Ref[K, V]) Previous() (previous Ref[K, V], ok bool) {
	r.via = nil
	if !r.seen.ToPrevious() {
		return previous, false
	}
	return r, true
}

// Renew begins a load in the background to replace the stored value r. It does nothing
// if one is in flight, or if r has been replaced or a reload of it has failed since the
// lookup. It never waits, even for a writer. The load's timeout counts from now.
//
// A GetAll begins such loads together, the oldest first. If there are more than may wait
// for a turn, it leaves the rest to later reads.
func (r Ref[K, V]) Renew(ctx context.Context, start Starter[K, V]) {
	if start != nil && r.seen.CanRenew() {
		own := engine.NewContext(r.key, r.seen.Hash())
		r.bulk.renew(r.seen.Renewal(ctx, own, func(l *engine.Load) { start((*Load[K, V])(l)) }))
	}
}

// ExpireIn sets the deadline of r's result to d from now, in place of its TTL.
// IdleTTL can still end it sooner. It does nothing unless that result is stored and fresh.
func (r Ref[K, V]) ExpireIn(d time.Duration) { r.seen.ExpireIn(d) }

// Count records r in the statistics as one lookup: a hit if it is fresh, and
// otherwise a miss. It is for a Ref from [Cache.Stored], [Cache.Loading],
// [Cache.Reload] or [Cache.Restart], which count nothing themselves.
func (r Ref[K, V]) Count() { count(&r) }

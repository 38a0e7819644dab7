package storm

import (
	"context"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/memoize"
)

// GetOrLoad is Get for a caller that leaves the protocol to the cache. When it is
// this caller's turn, it calls fetch and puts the entry, or gives up the turn and
// returns the error. A renewal runs in the background, and the caller has the
// present entry at once.
//
// fetch runs on its own goroutine, and goes on if ctx ends. Its context has ctx's
// values, and ends at InFlightTTL, at Close, or when key is put or deleted. A panic
// is returned as a [*future.PanicError].
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, fetch func(context.Context, K) (Entry[V], error)) (Entry[V], error) {
	if r, ok := c.hit(key); ok {
		return r.read(), nil
	}
	for {
		got := c.ask(ctx, key, true)
		if got.turn != nil {
			c.start(got.turn, fetch)
			if !got.found {
				got.record, got.err = c.result(ctx, got.turn)
			}
		}
		if got.err == nil {
			return got.record.read(), nil
		}
		if !errors.Is(got.err, errWithdrawn) {
			return Entry[V]{}, got.err
		}
	}
}

// start takes turn t on a new goroutine.
func (c *Cache[K, V]) start(t *turn[K, V], fetch func(context.Context, K) (Entry[V], error)) {
	// However the fetch fails, its slot and its key go to whoever is next.
	context.AfterFunc(t.mark.Context(), func() { c.locked(func() { c.review(t.mark.Key()) }) })

	memoize.Go(func(ctx context.Context, key K) (Record[V], error) {
		entry, err := fetch(ctx, key)
		if err != nil {
			return Record[V]{}, err
		}
		r := newRecord(entry, c.opts.Clock)
		if c.left(r) <= 0 {
			return Record[V]{}, fmt.Errorf("storm: a fetched entry's ExpiresAt must be in the future, got %v", entry.ExpiresAt)
		}
		// Put and Delete end a key's marks under mu, so one that is still
		// running has been overtaken by neither.
		c.locked(func() {
			if t.mark.Context().Err() == nil {
				c.put(key, r)
			}
		})
		return r, nil
	})(t.mark)
}

// result blocks until turn t has ended or ctx does.
func (c *Cache[K, V]) result(ctx context.Context, t *turn[K, V]) (Record[V], error) {
	answer, err := t.ref.Await(ctx)
	switch {
	case err == nil && c.left(answer.Value) <= 0: // somebody Put an expired entry
		err = errWithdrawn
	case errors.Is(err, context.DeadlineExceeded) && t.mark.Age() >= c.opts.InFlightTTL:
		err = fmt.Errorf("%w: %w", ErrInFlightTTLExceeded, context.DeadlineExceeded)
	}
	return answer.Value, err
}

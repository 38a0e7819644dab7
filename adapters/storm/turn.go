package storm

import (
	"context"
	"errors"
	"time"

	"github.com/cortado-cache/cortado/memoize"
)

// A turn is one caller's right to fetch a key.
type turn[K comparable, V any] struct {
	mark *memoize.Load[K, Record[V]]
	ref  memoize.Ref[K, Record[V]] // to mark
}

// An outcome is a record, a turn, both (a renewal) or an error.
type outcome[K comparable, V any] struct {
	record Record[V]
	found  bool
	turn   *turn[K, V]
	err    error
}

// ask is a lookup that was not a plain hit. With paced, a renewal that has failed
// is not tried again within the grace interval.
func (c *Cache[K, V]) ask(ctx context.Context, key K, paced bool) outcome[K, V] {
	if same := key; key != same {
		return outcome[K, V]{err: errors.New("storm: key does not equal itself, so it could never be found")}
	}
	over := ctx.Err()
	got := outcome[K, V]{err: ErrClosed}
	var w *waiter[K, V]
	c.locked(func() {
		r, ref, found := c.stored(key)
		if found {
			got = outcome[K, V]{record: r, found: true}
			failures, ago := ref.Failures()
			resting := paced && failures > 0 && ago < c.opts.GraceInterval
			if over != nil || resting || c.left(r) > c.opts.GracePeriod {
				return
			}
		} else if got.err = over; over != nil {
			return
		}
		if c.untilDue(key) <= 0 && c.slotLeftOver() {
			if got.turn, got.err = c.mark(ctx, key); found {
				got.err = nil
			}
		} else if !found {
			w = c.join(ctx, key)
		}
	})
	if w != nil {
		return c.await(ctx, w)
	}
	return got
}

// The methods below need mu held.

// untilDue returns how long it is until key may be handed out.
func (c *Cache[K, V]) untilDue(key K) time.Duration {
	if mark := c.store.Current(key); mark != nil {
		return c.opts.GraceInterval - mark.Age()
	}
	return 0
}

// slotLeftOver reports whether a newcomer may have a slot. Waiters come first.
func (c *Cache[K, V]) slotLeftOver() bool { return c.ready.Len() == 0 && c.untilSlot() == 0 }

// untilSlot returns 0 if fewer than FanOut keys are in flight, and otherwise how
// long it is until the oldest mark lapses.
func (c *Cache[K, V]) untilSlot() time.Duration {
	if c.store.InFlight() < c.opts.FanOut {
		return 0
	}
	wait := c.revokeLapsed()
	if c.store.InFlight() < c.opts.FanOut {
		return 0
	}
	return wait
}

// revokeLapsed frees the slots of the marks that are as old as InFlightTTL, and
// returns how long the next has left. The store's timer would end them too, but on
// another goroutine, which a caller at the very boundary can outrun.
func (c *Cache[K, V]) revokeLapsed() time.Duration {
	for mark := c.store.Oldest(); mark != nil; mark = c.store.Oldest() {
		if left := c.opts.InFlightTTL - mark.Age(); left > 0 {
			return left
		}
		c.store.Revoke(mark.Key())
	}
	return 0
}

// mark puts key in flight as of now. An earlier mark is revoked and not ended, so
// that a fetch slower than the grace interval can still finish.
func (c *Cache[K, V]) mark(ctx context.Context, key K) (*turn[K, V], error) {
	t := new(turn[K, V])
	t.ref = c.store.Restart(context.WithoutCancel(ctx), key, func(l *memoize.Load[K, Record[V]]) { t.mark = l })
	if t.mark == nil { // key's own fetch is asking for it
		return nil, ErrCycle
	}
	return t, nil
}

// withdraw ends a turn that will produce nothing.
func (c *Cache[K, V]) withdraw(mark *memoize.Load[K, Record[V]]) {
	mark.Settle(Record[V]{}, errWithdrawn)
	c.review(mark.Key())
}

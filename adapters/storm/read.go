package storm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/memoize"
)

// read is GetOrLoad, or Get if fetch is nil.
func (c *Cache[K, V]) read(ctx context.Context, key K, fetch fetcher[K, V]) (Entry[V], error) {
	c.store.Reclaim()
	r, ok := c.store.GetIfPresent(key)
	if left := c.left(r); ok && (left > c.opts.GracePeriod || left > 0 && !c.turnIsFree(key)) {
		return r.entry, nil
	}
	if same := key; key != same {
		return Entry[V]{}, errors.New("storm: key does not equal itself, so it could never be found")
	}
	deadline, err := c.opts.Clock.Now().Add(c.opts.InFlightTTL), errWithdrawn
	for errors.Is(err, errWithdrawn) {
		r, err = c.ask(ctx, key, fetch, deadline)
	}
	return r.entry, err
}

// turnIsFree reports whether key is due and there is a slot, so that a renewal is worth asking for.
func (c *Cache[K, V]) turnIsFree(key K) bool {
	f, inFlight := c.flights.GetIfPresent(key)
	return (!inFlight || f.line.Held() == 0) && c.slots.Held() < c.opts.FanOut
}

// ask is one try at a read that was not a plain hit. A caller that has an entry to
// renew asks for a turn as any other does, but does not wait.
func (c *Cache[K, V]) ask(ctx context.Context, key K, fetch fetcher[K, V], deadline time.Time) (Record[V], error) {
	found, f, place, err := c.join(ctx, key)
	if f == nil {
		return found.Value, err
	}
	// One context ends for each reason to stop waiting, be it for a turn or for the fetch.
	wait, stop := context.WithCancel(ctx)
	defer stop()
	if found.Source == memoize.Hit {
		stop()
		if _, err := c.takeTurn(ctx, wait, f, place, fetch); errors.Is(err, ErrNoSuchEntry) {
			return Record[V]{}, err
		}
		return found.Value, nil
	}
	defer f.result.Future().OnDone(func(Record[V], error) { stop() })()
	defer c.opts.Clock.AfterFunc(c.opts.Clock.Until(deadline), stop).Stop()

	load, err := c.takeTurn(ctx, wait, f, place, fetch)
	if err == nil {
		found, err = load.Await(wait)
	}
	switch put, settled, closed := f.result.Future().Poll(); {
	case err == nil && c.left(found.Value) <= 0: // somebody Put an expired entry
		return Record[V]{}, errWithdrawn
	case err == nil, errors.Is(err, ErrNoSuchEntry):
	case settled:
		return put, closed
	case ctx.Err() != nil:
		err = ctx.Err()
	case wait.Err() != nil, c.opts.Clock.Until(deadline) <= 0:
		err = ErrInFlightTTLExceeded
		if fetch != nil {
			c.locked(func() { err = fmt.Errorf("%w: %w", err, errors.Join(context.DeadlineExceeded, f.failure)) })
		}
	}
	return found.Value, err
}

// join returns key's entry, if it has one. Unless that or an error is all the answer,
// it also gives the caller a place in the line of the key's flight.
func (c *Cache[K, V]) join(ctx context.Context, key K) (found memoize.Answer[Record[V]], f *flight[K, V], place *memoize.Turn, err error) {
	over, err := ctx.Err(), ErrClosed
	c.locked(func() {
		found, _ = c.store.Peek(key)
		if left := c.left(found.Value); left <= 0 {
			found, err = memoize.Answer[Record[V]]{}, over
		} else {
			err = nil
			if left > c.opts.GracePeriod {
				return // it has been put since the caller looked
			}
		}
		if over == nil {
			f = c.flightOf(key)
			f.waiters, place = f.waiters+1, f.line.Ask()
			c.flights.Set(key, f)
		}
	})
	return found, f, place, err
}

// takeTurn blocks until place heads f's line and a slot is free, and begins a turn.
// A turn that has come beats the end of wait, but not that of the caller's own ctx.
func (c *Cache[K, V]) takeTurn(ctx, wait context.Context, f *flight[K, V], place *memoize.Turn, fetch fetcher[K, V]) (load memoize.Ref[K, Record[V]], err error) {
	var slot *memoize.Turn
	wait, err = place.Await(wait)
	c.locked(func() {
		if fetch != nil && errors.Is(f.failure, ErrNotFound) && c.opts.Clock.Since(f.began) < c.opts.GraceInterval {
			err = f.failure
		} else if err == nil && f.next == nil {
			f.next = c.slots.Ask()
		}
		slot = f.next
	})
	if err == nil && slot != nil {
		wait, err = slot.Await(wait)
	}
	mayBegin := err == nil && ctx.Err() == nil
	err = cmp.Or(err, errWithdrawn)
	c.locked(func() {
		if mayBegin && f.next == slot && !f.result.Future().Settled() {
			load, err = c.begin(wait, f, place, fetch)
		}
		f.waiters--
		if f.place != place {
			place.Done()
		}
		c.tidy(f)
	})
	return load, err
}

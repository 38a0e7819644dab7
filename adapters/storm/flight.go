package storm

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
)

// A flight is the effort to get one key an entry: its turns, and the callers that wait.
//
// A turn is made of three things. It heads the key's line for GraceInterval, which
// spaces out the fetches of one key. It holds one of the cache's slots for InFlightTTL,
// which bounds the keys in flight. And it is a load in the store, which brings the
// context, the timeout, the statistics and the reports.
type flight[K comparable, V any] struct {
	key    K
	line   *memoize.Limiter          // one caller at a time, in order of arrival
	result future.Promise[Record[V]] // answers all the waiters

	// Guarded by Cache.mu.
	waiters     int
	loads       []*memoize.Load[K, Record[V]] // of the turns that have not ended, the latest last
	place, slot *memoize.Turn                 // the latest turn's
	next        *memoize.Turn                 // the key's place in the queue for slots; it outlasts any one waiter
	began       time.Time                     // when the latest turn did
	failure     error                         // of the latest fetch that failed
}

type fetcher[K comparable, V any] = func(context.Context, K) (Entry[V], error)

// errWithdrawn ends the loads of a key that is deleted or given up. No caller sees it.
var errWithdrawn = errors.New("storm: turn withdrawn")

// The methods in this file need mu held.

// flightOf returns key's flight, or a new one, which is not yet stored.
func (c *Cache[K, V]) flightOf(key K) *flight[K, V] {
	if f, ok := c.flights.GetIfPresent(key); ok {
		return f
	}
	line, _ := memoize.NewLimiter(memoize.LimitOptions{MaxLoads: 1, MaxQueued: math.MaxInt, Strict: true, Clock: c.opts.Clock}) // these are valid
	return &flight[K, V]{key: key, line: line}
}

// tidy lets go of what f no longer needs. Once it has no waiters and no loads, it is
// kept for one more grace interval, since a fetch that failed still heads its line.
func (c *Cache[K, V]) tidy(f *flight[K, V]) {
	f.loads = slices.DeleteFunc(f.loads, func(l *memoize.Load[K, Record[V]]) bool { return l.Context().Err() != nil })
	if f.waiters > 0 {
		return
	}
	f.next.Done()
	f.next = nil
	if current, _ := c.flights.GetIfPresent(f.key); current == f && len(f.loads) == 0 {
		c.flights.ExpireIn(f.key, c.opts.GraceInterval)
	}
}

// begin starts a turn, which takes over place and f.next. With a nil fetch the caller does
// the fetching. Earlier loads go on, so a fetch slower than the grace interval can still win.
func (c *Cache[K, V]) begin(ctx context.Context, f *flight[K, V], place *memoize.Turn, fetch fetcher[K, V]) (memoize.Ref[K, Record[V]], error) {
	err := ErrCycle // unless a load begins, the key's own fetch is asking for it
	ref := c.store.Restart(context.WithoutCancel(ctx), f.key, func(l *memoize.Load[K, Record[V]]) {
		f.slot.Done()
		f.place, f.slot, f.next = place, f.next, nil
		f.loads, f.began = append(f.loads, l), c.opts.Clock.Now()
		f.place.DoneIn(c.opts.GraceInterval)
		f.slot.DoneIn(c.opts.InFlightTTL)
		context.AfterFunc(l.Context(), func() { c.locked(func() { c.tidy(f) }) })
		err = ErrNoSuchEntry
		if fetch != nil {
			err = nil
			memoize.Go(c.loader(f, l, fetch))(l)
		}
	})
	return ref, err
}

// loader returns fetch as the loader of l, the latest of f's loads.
func (c *Cache[K, V]) loader(f *flight[K, V], l *memoize.Load[K, Record[V]], fetch fetcher[K, V]) func(context.Context, K) (Record[V], error) {
	place, slot := f.place, f.slot
	return func(ctx context.Context, key K) (Record[V], error) {
		defer slot.Done() // a failure keeps its place, and so holds off the next fetch
		entry, err := fetch(ctx, key)
		r := newRecord(entry, c.opts.Clock)
		if err == nil && c.left(r) <= 0 {
			err = fmt.Errorf("storm: a fetched entry's ExpiresAt must be in the future, got %v", entry.ExpiresAt)
		}
		c.locked(func() {
			if l.Context().Err() != nil { // Put and Delete end it under mu, and must not be undone
				return
			}
			f.failure = err
			if err == nil {
				c.put(key, r)
			} else if errors.Is(err, ErrNotFound) && f.place == place {
				c.store.Invalidate(key)
				place.Done() // those in line share this answer
			}
		})
		return r, err
	}
}

// end settles loads, which are f's, and lets the key have another turn at once.
func (f *flight[K, V]) end(loads []*memoize.Load[K, Record[V]], r Record[V], err error) {
	for _, l := range loads {
		l.Settle(r, err)
	}
	f.slot.Done()
	f.place.Done()
	f.failure = nil
}

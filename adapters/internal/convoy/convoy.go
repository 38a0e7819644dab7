// Package convoy lets concurrent callers share a round trip.
//
// A caller never joins a trip that has left, so what a trip reads is no older than
// the call. That is the difference from sharing a load in package memoize. A trip
// leaves at once if no other is out. Otherwise it gathers callers until the one
// before it is back, or for a few milliseconds if that one is slow.
package convoy

import (
	"context"
	"sync"
	"time"
)

// maxDelay is the longest that a trip waits for the one before it.
const maxDelay = 5 * time.Millisecond

// Convoy runs trips, each of which takes items of type T to one destination and
// brings back an R. It is safe for concurrent use. Set its fields before the first use.
type Convoy[D comparable, T, R any] struct {
	// Run makes a trip. Its context has the first caller's values, and ends when
	// every caller has given up.
	Run func(ctx context.Context, to D, items []T) R

	mu   sync.Mutex
	last map[D]*Trip[T, R] // guarded by mu; the newest trip that is not back
}

// A Trip is one call of Run. It takes items until it leaves, or until every caller has
// given up. Its items do not change after that, and its result is set before it is back.
type Trip[T, R any] struct {
	mu      *sync.Mutex // the Convoy's; it guards the next three fields
	items   []T
	waiting int
	closed  bool // it takes no more items

	cancel context.CancelFunc
	back   chan struct{} // closed once result is set
	result R
}

// Join adds item to the next trip, and returns the trip and item's index in it.
// It does not block.
func (c *Convoy[D, T, R]) Join(ctx context.Context, to D, item T) (_ *Trip[T, R], index int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.last[to]
	if t == nil || t.closed {
		before := t
		t = &Trip[T, R]{mu: &c.mu, back: make(chan struct{})}
		ctx, t.cancel = context.WithCancel(context.WithoutCancel(ctx))
		if c.last == nil {
			c.last = map[D]*Trip[T, R]{}
		}
		c.last[to] = t
		go c.run(ctx, to, t, before)
	}
	t.items = append(t.items, item)
	t.waiting++
	return t, len(t.items) - 1
}

func (c *Convoy[D, T, R]) run(ctx context.Context, to D, t, before *Trip[T, R]) {
	if before != nil {
		timer := time.NewTimer(maxDelay)
		select {
		case <-before.back:
		case <-timer.C:
		}
		timer.Stop()
	}
	c.mu.Lock()
	t.closed = true
	c.mu.Unlock()

	defer func() {
		c.mu.Lock()
		if c.last[to] == t {
			delete(c.last, to)
		}
		c.mu.Unlock()
		t.cancel()
		close(t.back)
	}()
	t.result = c.Run(ctx, to, t.items)
}

// Back returns a channel that is closed when the trip is back.
func (t *Trip[T, R]) Back() <-chan struct{} { return t.back }

// Wait blocks until the trip is back or ctx ends. Call it at most once for each Join.
func (t *Trip[T, R]) Wait(ctx context.Context) (result R, _ error) {
	select {
	case <-t.back:
		return t.result, nil
	case <-ctx.Done():
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting--
	if t.waiting == 0 {
		t.closed = true
		t.cancel()
	}
	return result, ctx.Err()
}

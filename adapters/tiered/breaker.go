package tiered

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// maxAttempts bounds the conversations with the store that a queue allows at once.
// The rest wait in it, where the wait does not count against StoreTimeout;
// otherwise a burst of misses would look like a store that has hung.
const maxAttempts = 64

// A queue holds a token for each conversation in progress.
type queue chan struct{}

func (q queue) endTurn() { <-q }

// A breaker keeps reads away from a store that keeps failing.
//
// It has no half-open state, which is why it is not a library's: a goroutine of
// the cache probes the store, on the cache's clock, so no caller pays for a probe.
type breaker struct {
	limit  int
	now    func() keyspace.Time
	opened chan struct{} // wakes the goroutine that probes

	// In a single queue, a lease could run out while its holder waited behind new misses.
	misses, holders queue

	mu          sync.Mutex // guards the fields below
	failures    int        // in a row, up to limit
	lastTrouble keyspace.Time
	unanswered  time.Time // when the first attempt since the last success began; zero if none has
}

func newBreaker(limit int, now func() keyspace.Time) *breaker {
	return &breaker{
		limit: limit, now: now, lastTrouble: math.MinInt64,
		misses: make(queue, maxAttempts), holders: make(queue, maxAttempts), opened: make(chan struct{}, 1),
	}
}

func (b *breaker) isOpen() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failures == b.limit
}

// count records how a conversation went, and reports whether that opened the breaker.
func (b *breaker) count(ok bool) (opened bool) {
	now := b.now()
	b.mu.Lock()
	defer b.mu.Unlock()
	if !ok || b.failures > 0 {
		b.lastTrouble = now // it lasts until the first success
	}
	if ok {
		b.failures, b.unanswered = 0, time.Time{}
	} else if b.failures < b.limit {
		b.failures++
		opened = b.failures == b.limit
	}
	return opened
}

// asking notes that an attempt has begun.
func (b *breaker) asking() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unanswered.IsZero() {
		b.unanswered = time.Now()
	}
}

// silence returns how long the store has been asked without giving any answer.
func (b *breaker) silence() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unanswered.IsZero() {
		return 0
	}
	return time.Since(b.unanswered)
}

// troubled notes that the store was too slow for a caller. That alone is no failure.
func (b *breaker) troubled() {
	now := b.now()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastTrouble = now
}

func (b *breaker) troubledSince(t keyspace.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lastTrouble >= t
}

// record tells the breaker the result of a conversation with the store.
func (c *Cache[K, V]) record(err error) {
	answered := err == nil || errors.Is(err, store.ErrTooLarge) || errors.Is(err, keyspace.ErrConflict)
	if c.breaker.count(answered) && !c.closed.Load() {
		nudge(c.breaker.opened)
		c.report(fmt.Errorf("tiered: reads skip the store until it recovers: %w", err))
	}
}

// takeTurn waits for a turn in q, and reports whether it got one.
func (c *Cache[K, V]) takeTurn(q queue) bool {
	select {
	case q <- struct{}{}: // a free turn beats Close
		return true
	default:
	}
	// A store that hangs opens the breaker well before this. One that is merely
	// slow must not let the queue grow without end.
	timer := time.NewTimer(10 * min(c.opts.StoreTimeout, time.Hour))
	defer timer.Stop()
	select {
	case q <- struct{}{}:
		return true
	case <-timer.C:
		c.report(fmt.Errorf("tiered: %w: too many calls are waiting for it", keyspace.ErrTimeout))
	case <-c.life.Done(): // the queue would use up the time that Close has to pay the backlog
	}
	return false
}

// try runs talk, during a turn, unless the breaker is open. It reports a failure
// to OnError, and returns whether talk ran and succeeded.
func (c *Cache[K, V]) try(talk func(context.Context) error) bool {
	if c.breaker.isOpen() {
		return false
	}
	c.breaker.asking()
	err := talk(context.Background())
	c.record(err)
	if err != nil && !c.closed.Load() {
		c.report(fmt.Errorf("tiered: %w", err))
	}
	return err == nil
}

// attempt is try for the holder of a lease, in a turn of its own.
func (c *Cache[K, V]) attempt(talk func(context.Context) error) bool {
	if !c.takeTurn(c.breaker.holders) {
		return false
	}
	defer c.breaker.holders.endTurn()
	return c.try(talk)
}

// nudge signals on a channel with room for one signal, without blocking.
func nudge(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

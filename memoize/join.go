package memoize

import (
	"context"
	"fmt"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
)

// A motive is why a load is being asked for.
type motive uint8

const (
	wanted     motive = iota // the caller saw nothing fresh
	forced                   // the caller wants a load, whatever is stored
	anew                     // the caller wants a load of its own, whatever is in flight
	background               // nobody will wait; the value that was seen is due for renewal
)

// join returns the key's load in flight, or begins one and hands it to start.
func (c *Cache[K, V]) join(ctx context.Context, seen Ref[K, V], start Starter[K, V], why motive) Ref[K, V] {
	var caller *node
	if why != background {
		caller = nodeOf(ctx)
	}
	nested, cyclic := within(caller, c.table, seen.key)
	if cyclic {
		return seen.failing(ErrCycle)
	}
	var candidate *Load[K, V]
	over := ctx.Err()
	if start != nil && over == nil {
		candidate = c.newLoad(ctx, seen.key, seen.at, why == background)
	}

	ref, doubted := c.enter(seen, candidate, why)
	l := ref.load
	if l == nil {
		if over != nil && start != nil && ref.err == nil && ref.entry == nil {
			return seen.failing(over)
		}
		return ref
	}
	if caller != nil && !caller.waitFor(ctx, l.node(), ref.started, nested) {
		return seen.failing(ErrCycle)
	}
	if ref.started {
		guard.Run(func() { start(l) }, l.crash)
	} else if doubted && (start != nil || why == wanted) {
		return c.unlessVetoed(ref, start, why)
	}
	return ref
}

// enter is the part of join that runs under the lock. It also reports whether
// an invalidation may yet turn out to apply to the load.
func (c *Cache[K, V]) enter(seen Ref[K, V], candidate *Load[K, V], why motive) (_ Ref[K, V], doubted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return seen.failing(ErrClosed), false
	}
	// A load may have ended since the caller looked. Look again, or this caller
	// would repeat it.
	ref := c.refTo(seen.key, c.backend.Peek(seen.key), seen.at)
	same := ref.entry != nil && ref.entry == seen.entry
	failedSince := same && ref.extra.Failures != seen.extra.Failures
	switch {
	case why == wanted && ref.Fresh(), why == background && (!same || failedSince):
		return ref, false
	case why == wanted && failedSince:
		ref.err = ref.extra.LastErr
		return ref, false
	}

	if why == anew {
		if candidate == nil {
			return seen.Absent(), false
		}
		c.revoke(c.loads[seen.key])
	}
	if ref.load = c.loads[seen.key]; ref.load == nil {
		if candidate == nil {
			return seen.Absent(), false
		}
		ref.load, ref.started = candidate, true
		c.begin(candidate, ref.entry)
	}
	if why != background {
		ref.load.joined++
	}
	return ref, len(ref.load.vetoes) > 0
}

// unlessVetoed is for a caller that arrives after InvalidateTag or InvalidateFunc
// and finds a load from before it. Starting another at once would double the
// loads of every key that the invalidation does not concern, so the caller waits
// to see whether it does, and only then asks again.
func (c *Cache[K, V]) unlessVetoed(ref Ref[K, V], start Starter[K, V], why motive) Ref[K, V] {
	return ref.Via(func(ctx context.Context) (Answer[V], error) {
		answer, err := ref.Await(ctx)
		if err != nil || !ref.load.vetoed {
			return answer, err
		}
		return c.join(ctx, c.refTo(ref.key, nil, c.clock.Now()), start, why).Await(ctx)
	})
}

// The methods below need mu held.

// begin makes l its key's load. previous is what is stored for the key, or nil.
func (t *table[K, V]) begin(l *Load[K, V], previous *entry.Entry[K, V]) {
	t.running.pushBack(l)
	t.timeoutAlarm.Set(l.deadline)
	if storable(l.key) {
		t.loads[l.key] = l
		l.current = true
	}
	if previous != nil && isValue(previous) {
		l.previous = previous
		amend(previous, func(x *entry.Extra) { x.Reloading = true })
	}
}

// revoke takes from l, which may be nil, the right to be joined and to store.
// It reports whether l had that right.
func (t *table[K, V]) revoke(l *Load[K, V]) bool {
	if l == nil || !l.current {
		return false
	}
	l.current = false
	delete(t.loads, l.key)
	if l.previous != nil {
		amend(l.previous, func(x *entry.Extra) { x.Reloading = false })
	}
	return true
}

// retire ends l. The caller must then settle its promise.
func (t *table[K, V]) retire(l *Load[K, V]) {
	t.revoke(l)
	t.running.remove(l)
	l.ended = true
}

// timeOutLoads fails the loads that have reached LoadTimeout. Timeouts of one
// length come due in the order that the loads began, so one alarm serves them all.
func (t *table[K, V]) timeOutLoads() {
	now := t.clock.Now()
	t.write(func() {
		for l := t.running.front; l != nil; l = l.next {
			if l.deadline > now {
				t.timeoutAlarm.Set(l.deadline)
				return
			}
			go l.abort(t.timeoutError()) // one load's callbacks must not hold up the next
		}
	})
}

func (t *table[K, V]) timeoutError() error {
	return fmt.Errorf("cortado: load outlasted LoadTimeout (%v): %w", t.opts.LoadTimeout, context.DeadlineExceeded)
}

// loadList is a queue of loads, linked through the loads themselves.
type loadList[K comparable, V any] struct {
	front, back *Load[K, V]
	len         int
}

func (q *loadList[K, V]) pushBack(l *Load[K, V]) {
	if l.prev = q.back; q.back == nil {
		q.front = l
	} else {
		q.back.next = l
	}
	q.back = l
	q.len++
}

func (q *loadList[K, V]) remove(l *Load[K, V]) {
	if l.prev == nil {
		q.front = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		q.back = l.prev
	} else {
		l.next.prev = l.prev
	}
	l.prev, l.next = nil, nil
	q.len--
}

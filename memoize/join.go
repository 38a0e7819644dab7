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

// ask is join for a caller that has not looked at what is stored.
func (c *Cache[K, V]) ask(ctx context.Context, key K, start Starter[K, V], why motive) Ref[K, V] {
	r := c.refTo(key, nil)
	r.join(ctx, start, why)
	return r
}

// join turns r, what a lookup saw, into the key's load in flight. If there is
// none, it begins one and hands it to start.
func (r *Ref[K, V]) join(ctx context.Context, start Starter[K, V], why motive) {
	c := r.cache
	var caller *node
	if why != background {
		caller = nodeOf(ctx)
	}
	nested, cyclic := within(caller, c.table, r.key)
	if cyclic {
		r.fail(ErrCycle)
		return
	}
	hash := c.hash(r.key)
	var candidate *Load[K, V]
	var over error
	if start != nil {
		if over = ctx.Err(); over == nil {
			candidate = c.newLoad(ctx, r, hash, why == background)
		}
	}

	doubted := r.enter(hash, candidate, why)
	switch l := r.load; {
	case l == nil:
		if r.entry == nil && r.err == nil {
			r.err = over
		}
	case caller != nil && !caller.waitFor(ctx, l.node(), r.started, nested):
		r.fail(ErrCycle)
	case r.started:
		guard.Run(func() { start(l) }, l.crash)
	case doubted && (start != nil || why == wanted):
		*r = r.unlessVetoed(start, why)
	}
}

// enter is the part of join that runs under the lock. It reports whether an
// invalidation may yet turn out to apply to the load.
func (r *Ref[K, V]) enter(hash uint32, candidate *Load[K, V], why motive) (doubted bool) {
	c, seen, seenExtra := r.cache, r.entry, r.extra
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		r.fail(ErrClosed)
		return false
	}
	// A load may have ended since the caller looked. Look again, or this caller
	// would repeat it.
	r.see(c.backend.Peek(r.key))
	same := r.entry != nil && r.entry == seen
	failedSince := same && r.extra.Failures != seenExtra.Failures
	switch {
	case why == wanted && r.fresh(), why == background && (!same || failedSince):
		return false
	case why == wanted && failedSince:
		r.err = r.extra.LastErr
		return false
	}

	l := c.loads.find(r.key, hash)
	if l == nil || why == anew {
		if candidate == nil {
			r.fail(nil)
			return false
		}
		c.revoke(l)
		l, r.started = candidate, true
		c.begin(l, r.entry)
	}
	if r.load = l; why != background {
		l.joined++
	}
	return len(l.vetoes) > 0
}

// unlessVetoed is for a caller that arrives after InvalidateTag or InvalidateFunc
// and finds a load from before it. Starting another at once would double the
// loads of every key that the invalidation does not concern, so the caller waits
// to see whether it does, and only then asks again.
func (r Ref[K, V]) unlessVetoed(start Starter[K, V], why motive) Ref[K, V] {
	return r.Via(func(ctx context.Context) (Answer[V], error) {
		answer, err := r.Await(ctx)
		if err != nil || !r.load.vetoed {
			return answer, err
		}
		return r.cache.ask(ctx, r.key, start, why).Await(ctx)
	})
}

// The methods below need mu held.

// current returns key's load that may be joined and may store, or nil.
func (t *table[K, V]) current(key K) *Load[K, V] {
	if t.loads.current == 0 {
		return nil
	}
	return t.loads.find(key, t.hash(key))
}

// begin makes l its key's load. previous is what is stored for the key, or nil.
func (t *table[K, V]) begin(l *Load[K, V], previous *entry.Entry[K, V]) {
	t.loads.add(l)
	t.timeoutAlarm.Set(l.deadline)
	if storable(l.key) {
		l.current = true
		t.loads.current++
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
	t.loads.current--
	if l.previous != nil {
		amend(l.previous, func(x *entry.Extra) { x.Reloading = false })
	}
	return true
}

// retire ends l. The caller must then settle its promise.
func (t *table[K, V]) retire(l *Load[K, V]) {
	t.revoke(l)
	t.loads.remove(l)
	l.ended = true
}

// timeOutLoads fails the loads that have reached LoadTimeout. Timeouts of one
// length come due in the order that the loads began, so one alarm serves them all.
func (t *table[K, V]) timeOutLoads() {
	now := t.clock.Now()
	t.write(func() {
		for l := range t.loads.all() {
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

package memoize

import (
	"context"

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

	doubted := r.enter(hash, candidate, why, caller != nil)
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
func (r *Ref[K, V]) enter(hash uint32, candidate *Load[K, V], why motive, byLoad bool) (doubted bool) {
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
		l.holdsUp = l.holdsUp || byLoad
	}
	return len(l.vetoes) > 0
}

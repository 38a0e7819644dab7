package memoize

import (
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
)

// Settle ends the load with a value, or with err if that is not nil. It stores
// the result unless the load was revoked, and then wakes the waiters. It does
// nothing if the load has ended.
func (l *Load[K, V]) Settle(value V, err error) {
	guard.Run(func() { l.settle(value, err) }, l.crash)
}

// outcome is how a load ends.
type outcome[K comparable, V any] struct {
	value  V
	err    error
	now    int64
	entry  *entry.Entry[K, V] // what to store, or nil
	gone   bool               // err says that the key has no value
	judged int                // how many of the load's vetoes value has been put to
	vetoed bool

	// Set by end.
	final    bool // this outcome is the load's
	unseen   bool // OnError must hear of err
	removals []removal[K, V]
}

func (l *Load[K, V]) settle(value V, err error) {
	var o outcome[K, V]
	defer l.announce(&o)
	l.decide(&o, value, err)
}

// decide fills in o and ends the load with it. The caller must then announce o,
// even if decide panics.
func (l *Load[K, V]) decide(o *outcome[K, V], value V, err error) {
	c := l.cache
	o.value, o.err, o.now = value, err, c.clock.Now()
	o.gone = err != nil && errors.Is(err, ErrNotFound)
	var tags []string
	switch {
	case err == nil:
		tags = c.tagsOf(l.key, value)
		o.entry = c.valueEntry(l.key, value, tags, o.now)
	case o.now >= l.deadline && !o.gone: // the loader saw its deadline before the alarm did
		o.err = fmt.Errorf("%w: %w", c.timeoutError(), err)
	default:
		o.entry = failureEntry[K, V](l.key, err, c.keepFailure(err), o.now)
	}
	// Vetoes are user code, so they are judged between holds of the lock.
	for vetoes := l.end(o); len(vetoes) > 0; vetoes = l.end(o) {
		for _, applies := range vetoes {
			o.vetoed = o.vetoed || applies(l.key, value, tags)
		}
		o.judged += len(vetoes)
	}
}

// abort ends the load with a failure that is never stored. It reports whether the
// load was still running.
func (l *Load[K, V]) abort(err error) bool {
	o := outcome[K, V]{err: notAbsent(err), now: l.cache.clock.Now()}
	guard.Run(func() { // the backend may be a user's
		defer l.announce(&o)
		l.end(&o)
	}, l.cache.report)
	return o.final
}

// crash is abort for a panic or runtime.Goexit, which somebody must hear of even
// if the load has ended.
func (l *Load[K, V]) crash(err error) {
	if !l.abort(err) {
		l.cache.report(&LoadError[K]{Key: l.key, Err: err})
	}
}

// interrupt frees the key. The future wakes the waiters afterwards.
func (l *Load[K, V]) interrupt(cause error) {
	c := l.cache
	now := c.clock.Now()
	c.write(func() {
		if !l.ended {
			c.retire(l)
			c.stats.loaded(now-l.began, cause)
		}
	})
}

// end stores o and takes the load out of the table, unless there are vetoes still
// to judge, which it returns.
//
// The order matters. If waiters woke before the load left the table, one that
// retried a failure at once would join the same load and fail again.
func (l *Load[K, V]) end(o *outcome[K, V]) (unjudged []veto[K, V]) {
	c := l.cache
	c.mu.Lock()
	defer func() {
		if o.removals = c.release(); !o.final {
			return
		}
		c.stats.loaded(o.now-l.began, o.err)
		if l.holdsUp { // OnRemove or OnError may ask for the key that it holds up
			o.unseen = l.unseen(o)
			l.promise.Settle(o.value, o.err)
		}
	}()
	if l.ended {
		return nil
	}
	if o.err == nil && o.judged < len(l.vetoes) {
		return l.vetoes[o.judged:]
	}
	mayStore := l.current
	c.retire(l)
	o.final, l.vetoed = true, o.vetoed
	if mayStore && !o.vetoed {
		l.commit(o)
	}
	return nil
}

// announce calls OnRemove and OnError for a load that o has ended, and then wakes
// the waiters, so that a caller finds those calls made when it returns.
func (l *Load[K, V]) announce(o *outcome[K, V]) {
	if !o.final {
		return
	}
	defer l.promise.Settle(o.value, o.err)
	l.cache.notify(o.removals)
	if !l.holdsUp {
		o.unseen = l.unseen(o)
	}
	if o.unseen {
		l.cache.report(&LoadError[K]{Key: l.key, Err: o.err})
	}
}

// unseen reports whether o is a failure that may reach no caller. It must be asked
// before the waiters wake.
func (l *Load[K, V]) unseen(o *outcome[K, V]) bool {
	return o.err != nil && !o.gone && (l.previous != nil || l.deserted())
}

// commit writes o to the table. It needs mu held.
func (l *Load[K, V]) commit(o *outcome[K, V]) {
	c := l.cache
	switch {
	case o.err == nil:
		c.store(l.key, o.entry, Replaced, o.now)
	case o.gone:
		c.store(l.key, o.entry, Invalidated, o.now)
	case c.holds(l.previous) && o.now < c.dropAt(l.previous):
		amend(l.previous, func(x *entry.Extra) {
			x.Failures, x.FailedAt, x.LastErr = x.Failures+1, o.now, o.err
		})
		return
	case o.entry != nil:
		c.store(l.key, o.entry, Replaced, o.now)
	}
	l.stored = o.entry
}

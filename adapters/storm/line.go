package storm

import (
	"container/list"
	"context"

	"github.com/cortado-cache/cortado/internal/timing"
)

// A line is the callers that are waiting for one key, in order of arrival.
//
// Whoever changes the state decides who gains by it, and hands them their outcome.
// Waking every waiter to look for itself would be shorter, but each Put would wake
// them all, and a newcomer could take the slot that the oldest was waiting for.
type line[K comparable, V any] struct {
	key     K
	waiters list.List     // never empty
	place   *list.Element // in Cache.ready, or nil during the key's grace interval
	alarm   *timing.Alarm // for the end of that interval, and for the first waiter's deadline
}

// A waiter wakes once, when it has its outcome or its context ends.
type waiter[K comparable, V any] struct {
	ctx      context.Context // whose values a turn's fetch gets
	deadline int64
	line     *line[K, V]
	place    *list.Element      // in line.waiters, or nil once it has left
	answer   chan outcome[K, V] // has room for the one
}

func (l *line[K, V]) first() *waiter[K, V] {
	if front := l.waiters.Front(); front != nil {
		return front.Value.(*waiter[K, V])
	}
	return nil
}

// await blocks until w has its outcome or ctx ends.
func (c *Cache[K, V]) await(ctx context.Context, w *waiter[K, V]) outcome[K, V] {
	var got outcome[K, V]
	select {
	case got = <-w.answer:
	case <-ctx.Done():
		left := outcome[K, V]{err: ctx.Err()}
		c.locked(func() {
			if w.place != nil {
				c.answer(w, left)
			}
		})
		got = <-w.answer
	}
	if err := ctx.Err(); err != nil && got.turn != nil { // it came too late to be of use
		c.locked(func() { c.withdraw(got.turn.mark) })
		return outcome[K, V]{err: err}
	}
	return got
}

// The methods below need mu held.

// join adds a waiter to key's line.
func (c *Cache[K, V]) join(ctx context.Context, key K) *waiter[K, V] {
	l := c.lines[key]
	if l == nil {
		l = &line[K, V]{key: key, alarm: c.clock.NewAlarm(func() { c.locked(func() { c.review(key) }) })}
		c.lines[key] = l
	}
	w := &waiter[K, V]{
		ctx:      ctx,
		deadline: timing.Add(c.clock.Now(), c.opts.InFlightTTL),
		line:     l,
		answer:   make(chan outcome[K, V], 1),
	}
	w.place = l.waiters.PushBack(w)
	c.review(key)
	return w
}

// answer takes w out of its line, and wakes it.
func (c *Cache[K, V]) answer(w *waiter[K, V], got outcome[K, V]) {
	l := w.line
	l.waiters.Remove(w.place)
	w.place = nil
	w.answer <- got
	if l.waiters.Len() == 0 {
		c.setReady(l, false)
		l.alarm.Stop()
		delete(c.lines, l.key)
	}
}

// dismiss answers everybody in l.
func (c *Cache[K, V]) dismiss(l *line[K, V], got outcome[K, V]) {
	for w := l.first(); w != nil; w = l.first() {
		c.answer(w, got)
	}
}

// review acts on a change to key's mark, or on the passing of time. It serves
// before it looks at deadlines, since a turn beats a timeout.
func (c *Cache[K, V]) review(key K) {
	now, l := c.clock.Now(), c.lines[key]
	if l == nil {
		c.serve()
		return
	}
	c.refile(l)
	c.serve()
	for w := l.first(); w != nil; w = l.first() {
		if now < w.deadline {
			l.alarm.Set(w.deadline)
			return
		}
		c.answer(w, outcome[K, V]{err: ErrInFlightTTLExceeded})
	}
}

// refile makes l ready if its key may be handed out, and reports whether it may.
// If not, it sets l's alarm for when it may.
func (c *Cache[K, V]) refile(l *line[K, V]) bool {
	now, wait := c.clock.Now(), c.untilDue(l.key)
	if wait > 0 {
		l.alarm.Set(timing.Add(now, wait))
	}
	c.setReady(l, wait <= 0)
	return wait <= 0
}

func (c *Cache[K, V]) setReady(l *line[K, V], ready bool) {
	if ready && l.place == nil {
		l.place = c.ready.PushBack(l)
	} else if !ready && l.place != nil {
		c.ready.Remove(l.place)
		l.place = nil
	}
}

// serve gives turns to the ready lines for as long as there are slots.
func (c *Cache[K, V]) serve() {
	for c.ready.Len() > 0 {
		if now, wait := c.clock.Now(), c.untilSlot(); wait > 0 {
			c.lapse.Set(timing.Add(now, wait))
			return
		}
		if l := c.ready.Front().Value.(*line[K, V]); c.refile(l) {
			w := l.first()
			t, err := c.mark(w.ctx, l.key)
			c.refile(l)
			c.answer(w, outcome[K, V]{turn: t, err: err})
		}
	}
}

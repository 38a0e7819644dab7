package resource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// A read is one caller's wait for one key: begin, which does not block, then wait.
type read struct {
	ctx     context.Context // the caller's
	cache   *Cache
	source  *source
	key     Key
	noStale bool
	asked   uint64 // the ledger's latest version at the start
	ref     result

	parent *build // the fetch that is reading, or nil
	before use    // with a parent, how the key stood at the start

	// Nil for a hit. The context also ends at the timeout or with stop.
	waiting context.Context
	stop    func()
}

// keyOf returns the key that a call means, or why it cannot be read.
func (c *Cache) keyOf(s *source, call CallOption, parent *build) (Key, error) {
	if err := s.validate(); err != nil {
		return Key{}, err
	}
	switch {
	case c.closed.Load():
		return Key{}, ErrClosed
	case call.scoped:
		return Key{s.id, call.scope}, nil
	case parent != nil:
		return Key{s.id, parent.scope}, nil
	}
	return Key{s.id, c.ActiveScope()}, nil
}

// begin finds a fresh value, or joins or starts a fetch.
func (rd *read) begin(ctx context.Context, c *Cache, s *source, call CallOption, timeout time.Duration) (err error) {
	rd.ctx, rd.cache, rd.source, rd.noStale = ctx, c, s, call.noStale
	rd.asked, rd.parent = c.ledger.latest.Load(), c.building(ctx)
	if rd.key, err = c.keyOf(s, call, rd.parent); err != nil {
		return err
	}
	var old *Item
	if rd.ref, old = c.stored(rd.key); old != nil {
		if err := s.accepts(old); err != nil {
			return err
		}
	}

	var f *forcing
	if rd.parent != nil {
		rd.before = c.ledger.watch(rd.key).asItStands()
		// The timeout is the outermost caller's, and must leave this fetch running.
		f, timeout = rd.parent.forcing, 0
	}
	if f == nil && call.force {
		f = c.newForcing()
	}
	if f == nil && rd.ref.Fresh() {
		rd.ref.Count()
		return nil
	}
	if err := ctx.Err(); err != nil {
		return rd.fail(err)
	}
	rd.waiting, rd.stop = c.withTimeout(ctx, s.id, cmp.Or(call.timeout, timeout))
	rd.fetch(old, f)
	return nil
}

// fetch joins or starts the fetch that is to replace old, which may be nil.
func (rd *read) fetch(old *Item, f *forcing) {
	c := rd.cache
	if old != nil {
		old.spared.Store(true)
	}
	if start := c.starter(rd.source, f); f == nil {
		rd.ref = c.results.GetOrStart(rd.waiting, rd.key, start)
	} else {
		rd.ref = f.fetch(rd.waiting, c, rd.key, start)
		rd.ref.Count()
	}
}

// withTimeout returns a context that ends after d on the cache's clock, if d is positive.
func (c *Cache) withTimeout(ctx context.Context, id string, d time.Duration) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	if d <= 0 || d == memoize.Forever {
		return ctx, func() { cancel(nil) }
	}
	timer := c.clock.Source().AfterFunc(d, func() {
		cancel(fmt.Errorf("resource: no answer for %q within %v: %w", id, d, context.DeadlineExceeded))
	})
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}

// wait returns the read's answer, and tells the parent what it depends on.
func (rd *read) wait() (answer memoize.Answer[*Item], err error) {
	if rd.waiting == nil {
		answer, err = rd.ref.Await(rd.ctx)
	} else {
		defer rd.stop()
		answer, err = rd.await()
	}
	if err != nil {
		return answer, rd.fail(err)
	}
	if rd.parent != nil {
		staleErr, staleAt := error(nil), int64(timing.Never)
		if answer.Source == memoize.Stale { // a hit carries the last failure too
			staleErr, staleAt = answer.Err, rd.cache.clock.Now()-int64(answer.Age)
		}
		rd.parent.depend(answer.Value, staleErr, staleAt)
	}
	return answer, nil
}

// fail tells the parent that the read gave err, and returns it.
func (rd *read) fail(err error) error {
	if rd.parent != nil {
		if errors.Is(err, ErrNotFound) { // this very read has changed the key
			rd.before = rd.before.history.asItStands()
		}
		rd.parent.lack(rd.before)
	}
	return err
}

// await waits for the fetch, and applies this caller's choice of stale or error.
func (rd *read) await() (memoize.Answer[*Item], error) {
	var none memoize.Answer[*Item]
	answer, err := rd.ref.Await(rd.waiting)
	if err == nil && rd.predates(answer.Value) {
		_, old := rd.cache.stored(rd.key)
		rd.fetch(old, nil) // whatever this joins began after the read did
		answer, err = rd.ref.Await(rd.waiting)
	}
	switch {
	case err == nil:
		if answer.Err = answer.Value.staleErr; answer.Err != nil {
			answer.Source = memoize.Stale
		}
	case rd.ctx.Err() != nil:
		return none, rd.ctx.Err()
	case rd.waiting.Err() != nil:
		return none, context.Cause(rd.waiting)
	case rd.noStale, errors.Is(err, ErrNotFound), errors.Is(err, ErrCycle):
		return none, err
	default:
		// refresh.Stale would do for an expired value. But a forced fetch falls back
		// on a fresh one too, and a compound may have been dropped during the wait.
		ref, old := rd.cache.stored(rd.key)
		if old == nil {
			return none, err
		}
		answer, _ = ref.Await(rd.ctx) // a stored value has no error to give
		answer.Source, answer.Err = memoize.Stale, err
	}
	if rd.noStale && answer.Err != nil {
		return none, answer.Err
	}
	if it := answer.Value; it.staleErr != nil { // a new compound of old values is as old as they are
		answer.Age = max(answer.Age, time.Duration(rd.cache.clock.Now()-it.staleAt))
	}
	return answer, rd.source.accepts(answer.Value)
}

// predates reports whether it comes from a build that was under way before this
// read, and read something which has changed since. The caller may be the one who
// changed it, so it must not get that result. A stale result claims nothing.
func (rd *read) predates(it *Item) bool {
	if it.own.version > rd.asked {
		return false
	}
	s := it.standing()
	return s == cleared || (s == refetched && it.staleErr == nil)
}

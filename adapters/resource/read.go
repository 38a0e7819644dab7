package resource

import (
	"cmp"
	"context"
	"time"

	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// find returns the key that a call means, and sets ref to what is stored for it.
func (c *Cache) find(s *source, call *CallOption, parent *build, ref *result) (key Key, err error) {
	if err := s.validate(); err != nil {
		return key, err
	}
	switch {
	case c.closed.Load():
		return key, ErrClosed
	case call.scoped:
		key = Key{s.id, call.scope}
	case parent != nil:
		key = Key{s.id, parent.scope}
	default:
		key = Key{s.id, c.ActiveScope()}
	}
	if it := c.stored(key, ref); it != nil {
		err = s.accepts(it)
	}
	return key, err
}

// read sets ref to a fresh value, or to a fetch that it joins or starts. It does not block.
func (c *Cache) read(ctx context.Context, s *source, call CallOption, timeout time.Duration, ref *result) (key Key, err error) {
	parent := c.building(ctx)
	key, err = c.find(s, &call, parent, ref)
	if err != nil {
		return key, err
	}
	var f *forcing
	var lack use
	if parent != nil {
		h := c.ledger.historyOf(key)
		lack = use{history: h, version: h.stored.Load(), lacked: true}
		// The timeout is the outermost caller's, and must leave this fetch running.
		f, timeout = parent.forcing, 0
	}
	if f == nil && call.force {
		f = &forcing{since: c.ledger.latest.Load(), reached: make(map[Key]bool)}
	}
	if f == nil && ref.Fresh() {
		ref.Count()
	} else {
		*ref = c.fetch(ctx, s, key, f, refresh.FallbackOptions{Timeout: cmp.Or(call.timeout, timeout), NoStale: call.noStale})
	}
	if parent != nil {
		*ref = parent.depend(*ref, lack, c.clock)
	}
	return key, nil
}

// fetch joins or starts a fetch of key, with one caller's choice of an old value or an error.
func (c *Cache) fetch(ctx context.Context, s *source, key Key, f *forcing, choice refresh.FallbackOptions) result {
	ref := refresh.Fallback(c.results, c.join(ctx, s, key, f), choice)
	return ref.Via(func(ctx context.Context) (answer, error) {
		got, err := ref.Await(ctx)
		if err != nil {
			return got, err
		}
		if it := got.Value; it.staleErr != nil { // a compound of old values is stale, and as old as they are
			if choice.NoStale {
				return got, it.staleErr
			}
			got.Source, got.Err = memoize.Stale, cmp.Or(got.Err, it.staleErr)
			got.Age = max(got.Age, time.Duration(c.clock.Now()-it.staleAt))
		}
		return got, s.accepts(got.Value)
	})
}

// join returns key's fetch. A build that is already under way may have used something
// that has been refetched since, perhaps by this very caller, who then waits for another.
func (c *Cache) join(ctx context.Context, s *source, key Key, f *forcing) result {
	var ref result
	asked := c.ledger.latest.Load()
	if f == nil {
		ref = c.results.GetOrStart(ctx, key, c.starter(s, nil))
	} else {
		ref = f.fetch(ctx, c, key, c.starter(s, f))
		ref.Count()
	}
	return ref.Via(func(ctx context.Context) (answer, error) {
		got, err := ref.Await(ctx)
		if it := got.Value; err != nil || it.own.version > asked || it.staleErr != nil || !it.outdated() {
			return got, err
		}
		c.stored(key, new(result)) // expires it; whatever is joined next began after this read did
		return c.results.Lookup(ctx, key, c.starter(s, nil))
	})
}

package resource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// A build is one run of a fetch. It travels in the fetch's context, and gathers
// the dependencies that are read with that context.
type build struct {
	scope   Scope
	forcing *forcing // nil unless the fetch was forced

	over atomic.Bool

	mu       sync.Mutex // guards the fields below
	uses     map[use]bool
	expires  int64 // with the earliest dependency
	staleErr error
	staleAt  int64 // as in Item
}

// buildKey finds a build in a context. Each cache sees only its own. The key is not
// the cache itself, since a value may keep its context for good.
type buildKey struct{ ledger *ledger }

// building returns the running build that ctx belongs to, or nil.
func (c *Cache) building(ctx context.Context) *build {
	// A fetch may have passed its context to something that outlived it.
	if b, ok := ctx.Value(buildKey{c.ledger}).(*build); ok && !b.over.Load() {
		return b
	}
	return nil
}

// starter returns what runs s's fetch.
func (c *Cache) starter(s *source, f *forcing) starter {
	return memoize.Go(func(ctx context.Context, key Key) (_ *Item, err error) {
		replaced, replaces := c.results.Stored(key)
		it := &Item{typ: s.typ, first: !replaces, own: use{history: c.ledger.historyOf(key), version: c.ledger.latest.Add(1)}}
		b := &build{scope: key.Scope, forcing: f, uses: make(map[use]bool), expires: timing.Never, staleAt: timing.Never}
		defer b.over.Store(true)
		it.value, err = s.fetch(context.WithValue(ctx, buildKey{c.ledger}, b), c, key.Scope)
		if err != nil {
			// Unless a later fetch has overtaken this one, the value is gone. It is removed
			// before the compounds are, so that none is built from it again.
			if errors.Is(err, ErrNotFound) && it.own.history.stored.Load() < it.own.version {
				c.results.Evict(replaced)
				c.results.InvalidateTag(tagsOf(key).had)
			}
			return nil, err
		}
		b.describe(it, c.clock.Now(), cmp.Or(s.ttl, c.opts.TTL))
		it.weight = weigh(it.value)
		if it.weight > c.opts.Capacity {
			c.report(fmt.Errorf("resource: %q weighs %d and cannot stay, since Capacity is %d", s.id, it.weight, c.opts.Capacity))
		}
		return it, nil
	})
}

// describe tells it what it was built from, and so when it expires.
func (b *build) describe(it *Item, now int64, ttl time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	it.uses, it.expires = slices.Collect(maps.Keys(b.uses)), min(b.expires, timing.Add(now, ttl))
	it.lapsed, it.staleErr, it.staleAt = it.expires <= now, b.staleErr, b.staleAt
}

// depend returns ref, made to record its answer as a dependency. After an error it
// records lack: the fetch may carry on without, and should run again once there is a value.
func (b *build) depend(ref result, lack use, clock *timing.Clock) result {
	return ref.Via(func(ctx context.Context) (answer, error) {
		got, err := ref.Await(ctx)
		now := clock.Now()
		b.mu.Lock()
		defer b.mu.Unlock()
		if err != nil {
			b.uses[lack] = true
			return got, err
		}
		b.uses[got.Value.own], b.expires = true, min(b.expires, got.Value.expires)
		for _, u := range got.Value.uses {
			b.uses[u] = true
		}
		if got.Source == memoize.Stale { // a hit carries the last failure too
			b.staleErr, b.staleAt = cmp.Or(b.staleErr, got.Err), min(b.staleAt, now-int64(got.Age))
		}
		return got, nil
	})
}

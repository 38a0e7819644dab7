package resource

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// A build is one run of a fetch. It travels in the fetch's context, and gathers
// the dependencies that are read with that context.
type build struct {
	scope   Scope
	forcing *forcing // nil unless the fetch was forced

	mu       sync.Mutex // guards the fields below
	over     bool
	uses     map[*history]uint64 // the oldest version seen of each key
	expires  int64               // with the earliest dependency
	staleErr error
	staleAt  int64 // as in Item
}

// buildKey finds a build in a context. Each cache sees only its own.
type buildKey struct{ cache *Cache }

// building returns the running build that ctx belongs to, or nil.
func (c *Cache) building(ctx context.Context) *build {
	b, ok := ctx.Value(buildKey{c}).(*build)
	if !ok {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.over { // the fetch has passed its context to something that outlived it
		return nil
	}
	return b
}

// starter returns what runs s's fetch.
func (c *Cache) starter(s *source, f *forcing) starter {
	return memoize.Go(func(ctx context.Context, key Key) (*Item, error) {
		it := &Item{typ: s.typ, own: c.ledger.begin(key)}
		b := &build{scope: key.Scope, forcing: f, expires: timing.Never, staleAt: timing.Never}
		var err error
		if it.value, err = b.run(ctx, c, s); err != nil {
			return nil, err
		}
		b.describe(it, c.clock.Now(), cmp.Or(s.ttl, c.opts.TTL))
		if it.weight = weigh(it.value); it.weight > c.opts.Capacity {
			c.report(fmt.Errorf("resource: %q weighs %d and cannot stay, since Capacity is %d", s.id, it.weight, c.opts.Capacity))
		}
		return it, nil
	})
}

// run calls the fetch. Afterwards b does not change, and needs no lock.
func (b *build) run(ctx context.Context, c *Cache, s *source) (any, error) {
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.over = true
	}()
	return s.fetch(context.WithValue(ctx, buildKey{c}, b), c, b.scope)
}

// describe tells it what it was built from, and so when it expires.
func (b *build) describe(it *Item, now int64, ttl time.Duration) {
	it.expires = min(b.expires, timing.Add(now, ttl))
	it.lapsed, it.staleErr, it.staleAt = it.expires <= now, b.staleErr, b.staleAt
	it.spared.Store(it.lapsed || it.staleErr != nil) // it takes the place of a fallback
	it.uses = make([]use, 0, len(b.uses))
	for h, version := range b.uses {
		it.uses = append(it.uses, use{h, version})
	}
}

// depend records that the fetch was given it, as a stale answer if staleErr is set.
// That answer dates from staleAt, which is otherwise Never.
func (b *build) depend(it *Item, staleErr error, staleAt int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.over {
		return
	}
	b.add(it.own)
	for _, u := range it.uses {
		b.add(u)
	}
	b.expires, b.staleAt = min(b.expires, it.expires), min(b.staleAt, staleAt)
	if b.staleErr == nil {
		b.staleErr = staleErr
	}
}

// lack records that the fetch was refused a dependency. It may carry on without,
// and should be built again once there is a value.
func (b *build) lack(u use) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.over {
		b.add(u)
	}
}

// add needs mu held.
func (b *build) add(u use) {
	if b.uses == nil {
		b.uses = make(map[*history]uint64)
	}
	if version, ok := b.uses[u.history]; !ok || u.version < version {
		b.uses[u.history] = u.version
	}
}

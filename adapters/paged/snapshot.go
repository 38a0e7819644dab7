package paged

import (
	"container/list"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/timing"
)

// A Key is a user and a query, kept apart so that no spelling can confuse them.
// It is exported so that a backend can be named, as for [Snapshot].
type Key struct{ user, query string }

// retired returns the key of k's snapshot with this name, once a newer one has its
// place. It has no user, so it is no request's key. A third field would slow every hit.
func (k Key) retired(name string) Key {
	return Key{query: fmt.Sprintf("%d %d %s%s%s", len(name), len(k.user), name, k.user, k.query)}
}

// A Snapshot is one result of a query. It is exported so that a backend can be
// named: lru.New[paged.Key, *paged.Snapshot[Item]].
type Snapshot[T any] struct {
	name    string
	items   []T // never written
	partial bool

	finished atomic.Bool // its last page has been read
	endsAt   int64       // and so it goes at this time, or else Never; guarded by Cache.moving

	// Guarded by finishedFirst.mu.
	entry *backends.Entry[Key, *Snapshot[T]] // nil unless it is stored
	place *list.Element                      // among the finished, or nil
}

// take fetches a snapshot.
func (c *Cache[T]) take(ctx context.Context, key Key) (*Snapshot[T], error) {
	items, err := c.fetch(ctx, key.user, key.query)
	if err != nil && !errors.Is(err, ErrPartial) {
		return nil, err
	}
	if len(items) > c.opts.MaxItems {
		return nil, overLimit("the result has %d items, and MaxItems is %d", len(items), c.opts.MaxItems)
	}
	if err != nil {
		c.report(err)
	}
	return &Snapshot[T]{name: rand.Text(), items: slices.Clone(items), partial: err != nil, endsAt: timing.Never}, nil
}

// keyBytesPerItem is how much of a user and query weighs as much as one item.
const keyBytesPerItem = 256

// weigh counts a snapshot's items, or its key if that is the greater part of it.
func (c *Cache[T]) weigh(key Key, s *Snapshot[T]) int64 {
	return int64(max(len(s.items), min((len(key.user)+len(key.query))/keyBytesPerItem, c.opts.MaxItems)))
}

// page returns a copy of a page, and whether it is the last. An empty snapshot's
// last page is its first.
func (s *Snapshot[T]) page(number, size int, clone func(T) T) (_ Page[T], last bool) {
	total := len(s.items)
	pages := max(total-1, 0)/size + 1
	var part []T
	if number <= pages { // so the product cannot overflow
		part = s.items[(number-1)*size:]
		part = part[:min(size, len(part))]
	}
	items := make([]T, len(part))
	copy(items, part)
	if clone != nil {
		for i, item := range items {
			items[i] = clone(item)
		}
	}
	return Page[T]{Items: items, Total: total, Snapshot: s.name, Partial: s.partial}, number == pages
}

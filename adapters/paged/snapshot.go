package paged

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync/atomic"
)

// A Key is a user and a query, kept apart so that no spelling can confuse them.
// It is exported so that a backend can be named, as for [Snapshot].
type Key struct{ user, query string }

// A Snapshot is one result of a query. It is exported so that a backend can be
// named: lru.New[paged.Key, *paged.Snapshot[Item]].
type Snapshot[T any] struct {
	name     string
	items    []T // never written
	partial  bool
	finished atomic.Bool // its last page has been read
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
	return &Snapshot[T]{name: rand.Text(), items: slices.Clone(items), partial: err != nil}, nil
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

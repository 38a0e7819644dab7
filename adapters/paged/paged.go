// Package paged serves the pages of a slow query from one snapshot of its result,
// so that a client sees each item once however the data changes meanwhile.
//
// A [Cache] keeps a snapshot for each user and query. [Gather] builds its fetch
// function from sources that are themselves paginated. [NewHTTPSource] and
// [NewHandler] are the two ends of Spinnaker clouddriver's /search protocol.
package paged

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// maxKeyBytes bounds a User and Query together.
const maxKeyBytes = 16 << 10

// A Request asks for one page.
type Request struct {
	User  string // required
	Query string // without the paging parameters; with User, at most 16 KiB
	Page  int    // from 1
	Size  int    // from 1 to MaxPageSize

	// Snapshot, if set, is the name from an earlier page. The answer is then from
	// that snapshot, or is ErrSnapshotGone.
	Snapshot string
}

// A Page is part of a snapshot.
type Page[T any] struct {
	Items    []T    // the caller's own slice; empty past the end
	Total    int    // items in the whole snapshot
	Snapshot string // its name, which is random and works only for this user and query
	Partial  bool   // some sources failed, and their items are missing
}

// Cache holds snapshots. Its methods are safe for concurrent use, and only Page
// waits for a fetch.
type Cache[T any] struct {
	snapshots *memoize.Cache[Key, *Snapshot[T]]
	walks     *memoize.Cache[Key, *Snapshot[T]] // snapshots, as a new walk sees them
	backend   *finishedFirst[T]
	start     memoize.Starter[Key, *Snapshot[T]]
	fetch     func(ctx context.Context, user, query string) ([]T, error)
	opts      Options[T]
	report    func(error)
	clock     *timing.Clock
	closed    atomic.Bool

	// moving is held while a snapshot changes keys or has its end set, so that a
	// request which names it cannot miss it under both keys.
	moving sync.Mutex
}

// New returns a cache of fetch's results, or an error that names the bad option.
//
// fetch runs on its own goroutine, with a context that has the first caller's
// values and ends at LoadTimeout or Close. The slice that it returns is copied.
// A failure is not cached; see [ErrPartial] for half of one.
func New[T any](fetch func(ctx context.Context, user, query string) ([]T, error), opts Options[T]) (*Cache[T], error) {
	opts.setDefaults()
	if err := opts.validate(fetch != nil); err != nil {
		return nil, err
	}
	c := &Cache[T]{
		backend: new(finishedFirst[T]),
		fetch:   fetch,
		opts:    opts,
		report:  guard.BriefReporter(opts.OnError),
		clock:   timing.New(opts.Clock, 0),
	}
	snapshots, err := memoize.New(memoize.Options[Key, *Snapshot[T]]{
		Capacity:    int64(opts.MaxItems),
		Weigh:       c.weigh,
		Backend:     c.backend.around(opts.Backend),
		IdleTTL:     opts.IdleTTL,
		LoadTimeout: opts.LoadTimeout,
		OnError:     opts.OnError,
		RecordStats: opts.RecordStats,
		TraceLoad:   opts.TraceLoad,
		Clock:       opts.Clock,
	})
	if err != nil {
		return nil, err
	}
	c.snapshots, c.start = evicting.Wrap(snapshots), memoize.Go(c.take)
	c.walks = c.snapshots.Wrap(memoize.Layer[Key, *Snapshot[T]]{SeesHits: true, After: opts.MaxAge, Resolve: c.retiring})
	return c, nil
}

// Page returns a page of the snapshot for req's user and query. If there is none,
// and req names none, it blocks until the one fetch of it ends or ctx does; the
// fetch goes on without it.
//
// A request for page 1 that names no snapshot begins a new walk through the pages. It
// gets a snapshot younger than MaxAge, and an older one stays for those who name it.
func (c *Cache[T]) Page(ctx context.Context, req Request) (Page[T], error) {
	if err := c.validate(req); err != nil {
		return Page[T]{}, fmt.Errorf("%w: %w", ErrBadRequest, err)
	}
	s, err := c.find(ctx, &req)
	if err != nil {
		return Page[T]{}, err
	}
	page, last := s.page(req.Page, req.Size, c.opts.Clone)
	// Only the first reading counts, or a client that polls a result of one page
	// would keep it for good.
	if last && !s.finished.Swap(true) {
		c.finish(Key{user: req.User, query: req.Query}, s)
	}
	return page, nil
}

// find returns the snapshot that answers req.
func (c *Cache[T]) find(ctx context.Context, req *Request) (*Snapshot[T], error) {
	key := Key{user: req.User, query: req.Query}
	if req.Snapshot != "" {
		return c.named(key, req.Snapshot)
	}
	if req.Page > 1 {
		return c.snapshots.Await(ctx, key, c.start)
	}
	return c.walks.Await(ctx, key, c.start)
}

// retiring is the layer that makes a miss of a snapshot too old to begin a walk on.
func (c *Cache[T]) retiring(next memoize.Resolver[Key, *Snapshot[T]]) memoize.Resolver[Key, *Snapshot[T]] {
	return func(ctx context.Context, seen memoize.Ref[Key, *Snapshot[T]], start memoize.Starter[Key, *Snapshot[T]]) memoize.Ref[Key, *Snapshot[T]] {
		if seen.Fresh() && seen.Due(c.opts.MaxAge) {
			c.retire(seen)
			seen = seen.Absent()
		}
		return next(ctx, seen, start)
	}
}

// named returns key's snapshot of that name. It waits for no fetch, since a name is
// not given out until its snapshot has been offered to the backend.
func (c *Cache[T]) named(key Key, name string) (*Snapshot[T], error) {
	if s, ok := c.snapshots.GetIfPresent(key); ok && s.name == name {
		return s, nil
	}
	c.moving.Lock()
	defer c.moving.Unlock()
	key = key.retired(name)
	if _, ok := c.snapshots.Peek(key); ok { // so that a name that has gone counts as one lookup
		if s, ok := c.snapshots.GetIfPresent(key); ok {
			return s, nil
		}
	}
	if c.closed.Load() {
		return nil, ErrClosed
	}
	return nil, ErrSnapshotGone
}

// retire moves a snapshot to where only its name finds it, unless it has left its key.
func (c *Cache[T]) retire(seen memoize.Ref[Key, *Snapshot[T]]) {
	c.moving.Lock()
	defer c.moving.Unlock()
	if s := seen.Value(); c.snapshots.Evict(seen) {
		c.snapshots.SetFor(seen.Key().retired(s.name), s, timing.Between(c.clock.Now(), s.endsAt))
	}
}

// finish gives s, whose last page has been read, FinishedTTL more to live.
func (c *Cache[T]) finish(key Key, s *Snapshot[T]) {
	c.moving.Lock()
	defer c.moving.Unlock()
	s.endsAt = timing.Add(c.clock.Now(), c.opts.FinishedTTL)
	for _, key := range [...]Key{key, key.retired(s.name)} {
		if ref, _ := c.snapshots.Stored(key); ref.Value() == s {
			ref.ExpireIn(c.opts.FinishedTTL)
		}
	}
	c.backend.finish(s)
}

func (c *Cache[T]) validate(req Request) error {
	switch size := len(req.User) + len(req.Query); {
	case req.User == "":
		return errors.New("field User must not be empty")
	case size > maxKeyBytes:
		return fmt.Errorf("fields User and Query must be at most %d bytes together, got %d", maxKeyBytes, size)
	case req.Page < 1:
		return fmt.Errorf("field Page must be at least 1, got %d", req.Page)
	case req.Size < 1 || req.Size > c.opts.MaxPageSize:
		return fmt.Errorf("field Size must be from 1 to %d, got %d", c.opts.MaxPageSize, req.Size)
	}
	return nil
}

// Stats returns the cache's statistics. The counts need RecordStats. Entries are
// snapshots, and Weight is their items.
func (c *Cache[T]) Stats() memoize.Stats { return c.snapshots.Stats() }

// Close fails waiters and later calls with [ErrClosed], cancels fetches, and drops
// every snapshot. It is idempotent, safe beside any call, and always returns nil.
func (c *Cache[T]) Close() error {
	c.closed.Store(true)
	return c.snapshots.Close()
}

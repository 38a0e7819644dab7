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
	"sync/atomic"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// maxKeyBytes bounds a User and Query together, which MaxItems does not count.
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
	start     memoize.Starter[Key, *Snapshot[T]]
	fetch     func(ctx context.Context, user, query string) ([]T, error)
	opts      Options[T]
	report    func(error)
	closed    atomic.Bool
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
	snapshots, err := memoize.New(memoize.Options[Key, *Snapshot[T]]{
		Capacity:    int64(opts.MaxItems),
		Weigh:       func(_ Key, s *Snapshot[T]) int64 { return int64(len(s.items)) },
		Backend:     opts.Backend,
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
	c := &Cache[T]{snapshots: evicting.Wrap(snapshots), fetch: fetch, opts: opts, report: guard.Reporter(opts.OnError)}
	c.start = memoize.Go(c.take)
	return c, nil
}

// Page returns a page of the snapshot for req's user and query. If there is none,
// and req names none, it blocks until the one fetch of it ends or ctx does; the
// fetch goes on without it.
func (c *Cache[T]) Page(ctx context.Context, req Request) (Page[T], error) {
	if err := c.validate(req); err != nil {
		return Page[T]{}, fmt.Errorf("%w: %w", ErrBadRequest, err)
	}
	named, start := req.Snapshot != "", c.start
	if named {
		start = nil
	}
	ref := c.snapshots.GetOrStart(ctx, Key{req.User, req.Query}, start)
	if named && !ref.Fresh() {
		// A fetch in flight is of a newer snapshot: a name is not given out until
		// its snapshot has been offered to the backend.
		if c.closed.Load() {
			return Page[T]{}, ErrClosed
		}
		return Page[T]{}, ErrSnapshotGone
	}
	answer, err := ref.Await(ctx)
	if err != nil {
		return Page[T]{}, err
	}
	s := answer.Value
	if named && s.name != req.Snapshot {
		return Page[T]{}, ErrSnapshotGone
	}
	page, last := s.page(req.Page, req.Size, c.opts.Clone)
	// Only the first reading counts, or a client that polls a result of one page
	// would never see new data.
	if last && !s.finished.Swap(true) {
		ref.ExpireIn(c.opts.FinishedTTL)
	}
	return page, nil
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

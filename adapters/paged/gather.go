package paged

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/check"
)

// A Source is a paginated origin of items.
type Source[T any] struct {
	// Name is for errors, which a handler's clients see. "" means the source's
	// place in the list, from 1.
	Name string

	// Page returns a page, which may be longer or shorter than asked. A negative
	// Total means that it is not known. A Snapshot is passed back with the next
	// request. It is called concurrently for different users and queries.
	Page func(context.Context, Request) (Page[T], error)
}

// GatherOptions configure [Gather]. The zero value is ready to use.
type GatherOptions[T any] struct {
	PageSize int // to ask of each source; 0 means 500
	MaxPages int // from one source; 0 means 10,000
	MaxItems int // from all sources together, before de-duplication; 0 means 2,000,000

	Compare func(a, b T) int // orders the result, keeping ties by source; nil means by source
	ID      func(T) string   // if set, only the first item with each ID is kept, going by source

	// Partial leaves out the sources that fail, unless they all do, and marks the
	// result with ErrPartial. Without it, one failure fails the fetch.
	Partial bool

	// SourceTimeout fails a source that has not been read to its end in this much
	// real time. Negative means none, and so does 0 without Partial. With Partial, 0 means
	// 30 s, or nine tenths of the time that the fetch has if that is less, so that a hung
	// source does not use up the cache's LoadTimeout.
	SourceTimeout time.Duration
}

// Gather returns a fetch function for [New], or an error that names the bad option.
//
// The function reads the sources in parallel, each page by page until an empty
// page or its total, and passes its context on to them. A source that ends short of its
// total has failed. The function blocks until all are read, one has failed the fetch,
// or the context ends. It is safe for concurrent use.
func Gather[T any](sources []Source[T], opts GatherOptions[T]) (func(ctx context.Context, user, query string) ([]T, error), error) {
	problems := []error{
		check.That(len(sources) > 0, "sources must not be empty"),
		check.NotNegative("PageSize", opts.PageSize),
		check.NotNegative("MaxPages", opts.MaxPages),
		check.NotNegative("MaxItems", opts.MaxItems),
	}
	sources = slices.Clone(sources)
	for i := range sources {
		s := &sources[i]
		s.Name = cmp.Or(s.Name, strconv.Itoa(i+1))
		problems = append(problems, check.That(s.Page != nil, "Page of source %q must not be nil", s.Name))
	}
	if err := check.First("paged", problems...); err != nil {
		return nil, err
	}
	opts.PageSize = cmp.Or(opts.PageSize, 500)
	opts.MaxPages = cmp.Or(opts.MaxPages, 10_000)
	opts.MaxItems = cmp.Or(opts.MaxItems, defaultMaxItems)
	return func(ctx context.Context, user, query string) ([]T, error) {
		g := &gathering[T]{opts: opts, first: Request{User: user, Query: query, Page: 1, Size: opts.PageSize}}
		if opts.Partial && opts.SourceTimeout == 0 {
			g.opts.SourceTimeout = 30 * time.Second
			if deadline, ok := ctx.Deadline(); ok {
				g.opts.SourceTimeout = min(g.opts.SourceTimeout, time.Until(deadline)/10*9)
			}
		}
		return g.run(ctx, sources)
	}, nil
}

// A gathering is one fetch from every source.
type gathering[T any] struct {
	opts  GatherOptions[T]
	first Request
	items atomic.Int64 // read so far, from all sources
}

func (g *gathering[T]) run(ctx context.Context, sources []Source[T]) ([]T, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	type result struct {
		from  int
		items []T
		err   error
	}
	results := make(chan result, len(sources))
	for i, source := range sources {
		go func() {
			items, err := g.read(ctx, source)
			results <- result{i, items, err}
		}()
	}

	parts, gaps, failed := make([][]T, len(sources)), make([]error, len(sources)), 0
	for range sources {
		r := <-results
		parts[r.from] = r.items
		if r.err == nil {
			continue
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		gaps[r.from] = &SourceError{Source: sources[r.from].Name, Err: r.err}
		if !g.opts.Partial || g.items.Load() > int64(g.opts.MaxItems) {
			return nil, gaps[r.from]
		}
		if r.items == nil {
			failed++
		}
	}
	err := errors.Join(gaps...)
	if failed == len(sources) {
		return nil, err
	}
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrPartial, err)
	}
	return g.merge(parts), err
}

// read is walk with a time limit, which holds even if the source ignores its
// context, and with a panic as an error.
func (g *gathering[T]) read(ctx context.Context, source Source[T]) ([]T, error) {
	if g.opts.SourceTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, g.opts.SourceTimeout)
		defer cancel()
	}
	all, err := future.Go(ctx, func(ctx context.Context) (part[T], error) { return g.walk(ctx, source) }).Await(ctx)
	if errors.Is(err, ErrPartial) {
		// It must not reach the cache as the word that this fetch has items to keep.
		return nil, errors.New(err.Error())
	}
	return all.items, cmp.Or(err, all.gap)
}

// A part is what one source gave.
type part[T any] struct {
	items []T
	gap   error // why they are not all that it has
}

// walk reads all of a source's pages.
func (g *gathering[T]) walk(ctx context.Context, source Source[T]) (all part[T], err error) {
	promised := 0 // by the page before
	for req := g.first; req.Page <= g.opts.MaxPages; req.Page++ {
		if err := ctx.Err(); err != nil {
			return all, err
		}
		page, err := source.Page(ctx, req)
		if err != nil {
			return all, fmt.Errorf("page %d: %w", req.Page, err)
		}
		if g.items.Add(int64(len(page.Items))) > int64(g.opts.MaxItems) {
			return all, overLimit("the sources have more items than MaxItems (%d)", g.opts.MaxItems)
		}
		all.items = append(all.items, page.Items...)
		if page.Partial {
			all.gap = errors.New("its own result is partial")
		}
		n := len(all.items)
		if len(page.Items) == 0 {
			// An empty page often has no true total. It is believed if it agrees with what came.
			promised = max(promised, page.Total)
			if n < promised && n != page.Total {
				all.gap = fmt.Errorf("page %d is empty, after %d of its %d items", req.Page, n, promised)
			}
			return all, nil
		}
		if page.Total >= 0 && n >= page.Total {
			return all, nil
		}
		req.Snapshot, promised = page.Snapshot, page.Total
	}
	return all, overLimit("no end within MaxPages (%d)", g.opts.MaxPages)
}

func (g *gathering[T]) merge(parts [][]T) []T {
	items := slices.Concat(parts...)
	if g.opts.ID != nil {
		seen := make(map[string]bool, len(items))
		items = slices.DeleteFunc(items, func(item T) bool {
			id := g.opts.ID(item)
			again := seen[id]
			seen[id] = true
			return again
		})
	}
	if g.opts.Compare != nil {
		slices.SortStableFunc(items, g.opts.Compare)
	}
	return items
}

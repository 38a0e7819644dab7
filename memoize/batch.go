package memoize

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/guard"
)

// BatchOptions configure a [Batcher].
type BatchOptions struct {
	// BatchWindow is how long Start waits for more loads, from the first of a batch.
	// 0 means that it does not wait.
	BatchWindow time.Duration

	// MaxBatch is the most keys in one call. 0 means 100 for loads gathered in a
	// window, and no limit for the keys of one GetAll.
	MaxBatch int

	// Limiter, if not nil, gives each call one turn.
	Limiter *Limiter
}

// A Batcher loads the keys of one cache many at a time. Its methods do not block,
// and are safe for concurrent use.
type Batcher[K comparable, V any] struct {
	loadAll func(context.Context, []K) (map[K]V, error)
	opts    BatchOptions

	mu   sync.Mutex
	open *window[K, V] // guarded by mu; nil between batches
}

type window[K comparable, V any] struct {
	loads []*Load[K, V]
	timer *clock.Timer
}

// NewBatcher returns a Batcher, or an error that names the bad option.
//
// A key that loadAll leaves out is [ErrNotFound], and keys that it was not asked
// for are ignored. An error fails every key, and never counts as ErrNotFound. Its
// context has the values of the batch's first load, and ends when they all have.
func NewBatcher[K comparable, V any](loadAll func(context.Context, []K) (map[K]V, error), opts BatchOptions) (*Batcher[K, V], error) {
	if err := check.First("memoize",
		check.That(loadAll != nil, "loadAll must not be nil"),
		check.NotNegative("BatchWindow", opts.BatchWindow),
		check.NotNegative("MaxBatch", opts.MaxBatch),
	); err != nil {
		return nil, err
	}
	if opts.Limiter != nil {
		loadAll = Limit(opts.Limiter, loadAll)
	}
	return &Batcher[K, V]{loadAll: loadAll, opts: opts}, nil
}

// Start is a [Starter]. It adds l to a batch that leaves when it is full or its window ends.
func (b *Batcher[K, V]) Start(l *Load[K, V]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open == nil {
		b.open = new(window[K, V])
	}
	w := b.open
	w.loads = append(w.loads, l)
	if b.opts.BatchWindow == 0 || len(w.loads) >= cmp.Or(b.opts.MaxBatch, 100) {
		b.send(w)
	} else if w.timer == nil {
		w.timer = l.cache.Clock().AfterFunc(b.opts.BatchWindow, func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.send(w)
		})
	}
}

// send starts w's batch, unless it has left already. It needs mu held.
func (b *Batcher[K, V]) send(w *window[K, V]) {
	if b.open != w {
		return
	}
	b.open = nil
	if w.timer != nil {
		w.timer.Stop()
	}
	go b.run(w.loads)
}

// Bulk returns the Bulk that sends a GetAll's loads at once, with no window.
func (b *Batcher[K, V]) Bulk() Bulk[K, V] {
	size, batches := cmp.Or(b.opts.MaxBatch, math.MaxInt), b.opts.Limiter.share()
	return Bulk[K, V]{
		atOnce: min(size, math.MaxInt/batches) * batches,
		startAll: func(loads []*Load[K, V]) {
			for batch := range slices.Chunk(loads, size) {
				go b.run(batch)
			}
		},
	}
}

func (b *Batcher[K, V]) run(loads []*Load[K, V]) {
	loads = slices.DeleteFunc(loads, func(l *Load[K, V]) bool { return l.promise.Future().Settled() })
	if len(loads) == 0 {
		return
	}
	guard.Run(func() {
		values, err := traced(batchContext(loads), loads[0].cache.opts.TraceLoad, b.loadAll, distinctKeys(loads))
		settleBatch(loads, values, notAbsent(err))
	}, func(err error) {
		for _, l := range loads {
			l.crash(err)
		}
	})
}

// distinctKeys returns the loads' keys. One comes twice if its load was revoked
// during the window, and another began.
func distinctKeys[K comparable, V any](loads []*Load[K, V]) []K {
	keys, seen := make([]K, 0, len(loads)), make(map[K]bool, len(loads))
	for _, l := range loads {
		if !seen[l.key] {
			keys, seen[l.key] = append(keys, l.key), true
		}
	}
	return keys
}

// settleBatch ends every load before it announces any. Otherwise an OnRemove that
// asked for another key of the batch would wait for its own goroutine.
func settleBatch[K comparable, V any](loads []*Load[K, V], values map[K]V, batchErr error) {
	outcomes := make([]outcome[K, V], len(loads))
	for i := len(loads) - 1; i >= 0; i-- {
		defer loads[i].announce(&outcomes[i])
	}
	for i, l := range loads {
		value, ok := values[l.key]
		err := batchErr
		if !ok && err == nil {
			err = ErrNotFound
		}
		guard.Run(func() { l.decide(&outcomes[i], value, err) }, l.crash)
	}
}

// batchContext returns a context that ends when all the loads have.
func batchContext[K comparable, V any](loads []*Load[K, V]) context.Context {
	var remaining atomic.Int64
	remaining.Store(int64(len(loads)))
	batch := &node{
		table:   loads[0].cache.table,
		batch:   true,
		settled: func() bool { return remaining.Load() == 0 },
		urgent:  make(chan struct{}),
	}
	ctx := context.WithValue(context.WithoutCancel(loads[0].values), nodeKey{}, batch)
	ctx, cancel := withDeadlineOf(ctx, loads[len(loads)-1].Context())
	for _, l := range loads {
		n := l.node()
		n.link(ctx, batch)
		if n.isUrgent() {
			batch.urge()
		}
		l.promise.Future().OnDone(func(V, error) {
			if remaining.Add(-1) == 0 {
				cancel()
			}
		})
	}
	return ctx
}

func withDeadlineOf(ctx, other context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := other.Deadline(); ok {
		return context.WithDeadline(ctx, deadline)
	}
	return context.WithCancel(ctx)
}

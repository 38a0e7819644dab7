package memoize

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/load"
)

// BatchOptions configure a [Batcher].
type BatchOptions struct {
	// BatchWindow is how long Start waits for more loads, from the first of a batch.
	// 0 means that it does not wait.
	BatchWindow time.Duration

	// MaxBatch is the most keys in one call. 0 means 100 for loads gathered in a
	// window, and no limit for the keys of one GetAll.
	MaxBatch int

	// Limiter gives each call one turn. Nil means the cache's.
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
		w.timer = l.inner().Table().Clock.Source().AfterFunc(b.opts.BatchWindow, func() {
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
	go b.run(w.loads) // not under mu
}

// Bulk returns the Bulk that sends a GetAll's loads at once, with no window.
func (b *Batcher[K, V]) Bulk() Bulk[K, V] {
	size := cmp.Or(b.opts.MaxBatch, math.MaxInt)
	return Bulk[K, V]{keysPerCall: size, limiter: b.opts.Limiter, startAll: func(loads []*Load[K, V]) {
		for batch := range slices.Chunk(loads, size) {
			b.run(batch)
		}
	}}
}

func (b *Batcher[K, V]) run(loads []*Load[K, V]) {
	inner := make([]*load.Load[K, V], len(loads))
	for i, l := range loads {
		inner[i] = l.inner()
	}
	load.RunBatch(inner, b.opts.Limiter.turns(), b.loadAll)
}

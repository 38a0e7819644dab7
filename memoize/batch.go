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

	group func(K) string // nil if all keys are one group

	mu   sync.Mutex
	open map[string]*window[K, V] // by group; guarded by mu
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

// By returns a Batcher like b that puts only keys of one group in a batch. A batch has
// the context values of its first load, so without this, one tenant's keys can be
// loaded with another tenant's context.
func (b *Batcher[K, V]) By(group func(K) string) *Batcher[K, V] {
	return &Batcher[K, V]{loadAll: b.loadAll, opts: b.opts, group: group}
}

func groupOf[K comparable](group func(K) string, key K) string {
	if group == nil {
		return ""
	}
	return group(key)
}

// Start is a [Starter]. It adds l to a batch that leaves when it is full or its window ends.
func (b *Batcher[K, V]) Start(l *Load[K, V]) {
	group := groupOf(b.group, l.Key())
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open == nil {
		b.open = make(map[string]*window[K, V])
	}
	w := b.open[group]
	if w == nil {
		w = new(window[K, V])
		b.open[group] = w
	}
	w.loads = append(w.loads, l)
	if b.opts.BatchWindow == 0 || len(w.loads) >= cmp.Or(b.opts.MaxBatch, 100) {
		b.send(group, w)
	} else if w.timer == nil {
		w.timer = l.inner().Table().Clock.Source().AfterFunc(b.opts.BatchWindow, func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.send(group, w)
		})
	}
}

// send starts w's batch, unless it has left already. It needs mu held.
func (b *Batcher[K, V]) send(group string, w *window[K, V]) {
	if b.open[group] != w {
		return
	}
	if delete(b.open, group); len(b.open) == 0 {
		b.open = nil // a map never gives memory back
	}
	if w.timer != nil {
		w.timer.Stop()
	}
	loads := w.loads
	w.loads = nil // a stopped timer can outlive them
	go b.run(loads)
}

// Bulk returns the Bulk that sends a GetAll's loads at once, with no window.
func (b *Batcher[K, V]) Bulk() Bulk[K, V] {
	size := cmp.Or(b.opts.MaxBatch, math.MaxInt)
	return Bulk[K, V]{keysPerCall: size, group: b.group, limiter: b.opts.Limiter, startAll: func(loads []*Load[K, V]) {
		for _, group := range b.split(loads) {
			for batch := range slices.Chunk(group, size) {
				b.run(batch)
			}
		}
	}}
}

// split returns loads by group, in the order of each group's first.
func (b *Batcher[K, V]) split(loads []*Load[K, V]) (groups [][]*Load[K, V]) {
	if b.group == nil {
		return [][]*Load[K, V]{loads}
	}
	at := map[string]int{}
	add := Starter[K, V](func(l *Load[K, V]) {
		group := b.group(l.Key())
		if _, ok := at[group]; !ok {
			at[group], groups = len(groups), append(groups, nil)
		}
		groups[at[group]] = append(groups[at[group]], l)
	})
	for _, l := range loads {
		add.call(l.inner())
	}
	return groups
}

func (b *Batcher[K, V]) run(loads []*Load[K, V]) {
	inner := make([]*load.Load[K, V], len(loads))
	for i, l := range loads {
		inner[i] = l.inner()
	}
	load.RunBatch(inner, b.opts.Limiter.turns(), b.loadAll)
}

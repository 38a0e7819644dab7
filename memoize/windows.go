package memoize

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/engine"
)

// A batcher is a [Batcher] without its types.
type batcher struct {
	loadAll engine.BatchLoader
	opts    BatchOptions
	groupOf func(*engine.Load) string // nil if all keys are one group

	mu   sync.Mutex
	open map[string]*window // by group; guarded by mu
}

// A window is the loads that are being gathered for one batch.
type window struct {
	loads []*engine.Load
	timer *clock.Timer
}

const defaultMaxBatch = 100

// start is [Batcher.Start].
func (b *batcher) start(l *engine.Load) {
	var group string
	if b.groupOf != nil {
		group = b.groupOf(l)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open == nil {
		b.open = make(map[string]*window)
	}
	w := b.open[group]
	if w == nil {
		w = new(window)
		b.open[group] = w
	}
	w.loads = append(w.loads, l)
	if b.opts.BatchWindow == 0 || len(w.loads) >= cmp.Or(b.opts.MaxBatch, defaultMaxBatch) {
		b.sendLocked(group, w)
	} else if w.timer == nil {
		w.timer = l.Table().Clock().Source().AfterFunc(b.opts.BatchWindow, func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.sendLocked(group, w)
		})
	}
}

// sendLocked starts w's batch, unless it has left already.
func (b *batcher) sendLocked(group string, w *window) {
	if b.open[group] != w {
		return
	}
	delete(b.open, group)
	if len(b.open) == 0 {
		b.open = nil // a map never gives memory back
	}
	if w.timer != nil {
		w.timer.Stop()
	}
	loads := w.loads
	w.loads = nil // a stopped timer can outlive them
	go b.run(loads)
}

// plan is [Batcher.Bulk].
func (b *batcher) plan() bulkPlan {
	size := cmp.Or(b.opts.MaxBatch, math.MaxInt)
	return bulkPlan{keysPerCall: size, limiter: b.opts.Limiter, startAll: func(loads []*engine.Load) {
		for _, group := range b.split(loads) {
			for batch := range slices.Chunk(group, size) {
				b.run(batch)
			}
		}
	}}
}

// split returns loads by group, in the order of each group's first. If the user's
// function panics, that fails the one load.
func (b *batcher) split(loads []*engine.Load) (groups [][]*engine.Load) {
	if b.groupOf == nil {
		return [][]*engine.Load{loads}
	}
	at := map[string]int{}
	add := engine.Starter(func(l *engine.Load) {
		group := b.groupOf(l)
		if _, ok := at[group]; !ok {
			at[group] = len(groups)
			groups = append(groups, nil)
		}
		groups[at[group]] = append(groups[at[group]], l)
	})
	for _, l := range loads {
		add.Call(l)
	}
	return groups
}

func (b *batcher) run(loads []*engine.Load) {
	engine.RunBatch(loads, b.opts.Limiter.turns(), b.loadAll)
}

package load

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
	"github.com/cortado-cache/cortado/internal/waits"
)

// RunBatch calls loadAll for loads, on a new goroutine, once it has a turn from lim,
// and ends each with its result. A nil lim means the table's. It takes over the slice.
func RunBatch[K comparable, V any](loads []*Load[K, V], lim *Limiter, loadAll func(context.Context, []K) (map[K]V, error)) {
	if loads = unended(loads); len(loads) == 0 {
		return
	}
	if lim == nil {
		lim = loads[0].table.opts.Limiter
	}
	ctx, node := batchContext(loads)
	var turn *turns.Ticket
	run := func() { go callBatch(ctx, loads, turn, loadAll) }
	if lim != nil {
		if turn = (&turns.Ticket{Node: node}); !enter(ctx, lim, turn, loads, run) {
			return
		}
	}
	run()
}

func unended[K comparable, V any](loads []*Load[K, V]) []*Load[K, V] {
	return slices.DeleteFunc(loads, func(l *Load[K, V]) bool { return l.ctx.Ended() })
}

func callBatch[K comparable, V any](ctx context.Context, loads []*Load[K, V], turn *turns.Ticket, loadAll func(context.Context, []K) (map[K]V, error)) {
	if loads = unended(slices.Clone(loads)); len(loads) == 0 {
		if turn != nil {
			turn.Done()
		}
		return
	}
	guard.Run(func() {
		var o Outcome[K, V]
		if len(loads) == 1 { // the time of a larger batch says nothing about any one key
			o.Began, o.Timed = loads[0].table.startTiming()
		}
		values, err := callLoader(ctx, loads[0].table.opts.Trace, turn, loadAll, distinctKeys(loads))
		err = NotAbsent(err) // a batch's one missing row, or missing endpoint, must not mark every key as absent
		outcomes := make([]Outcome[K, V], 0, len(loads))
		for _, l := range loads {
			value, ok := values[l.Key()]
			if o.Load, o.Value, o.Err = l, value, err; !ok && err == nil {
				o.Err = ErrNotFound
			}
			if !o.intercepted() {
				outcomes = append(outcomes, o)
			}
		}
		End(outcomes...)
	}, func(err error) { EndAll(loads, err, Crashed) })
}

// distinctKeys returns the loads' keys. One comes twice if its load was revoked
// during the window, and another began.
func distinctKeys[K comparable, V any](loads []*Load[K, V]) []K {
	keys, seen := make([]K, 0, len(loads)), make(map[K]bool, len(loads))
	for _, l := range loads {
		if key := l.Key(); !seen[key] {
			keys, seen[key] = append(keys, key), true
		}
	}
	return keys
}

// batchContext returns a context that has the values of the first load and ends when
// they all have, and its node.
func batchContext[K comparable, V any](loads []*Load[K, V]) (context.Context, *waits.Node) {
	ctx, cancel := withDeadlineOf(context.WithoutCancel(loads[0].ctx.values), loads[len(loads)-1].ctx)
	batch := waits.NewBatch(ctx)
	var remaining atomic.Int64
	remaining.Store(int64(len(loads)))
	for _, l := range loads {
		batch.Add(l.ctx.Node())
		l.ctx.future().OnDone(func(struct{}, error) {
			if remaining.Add(-1) == 0 {
				cancel()
				batch.Changed()
			}
		})
	}
	return context.WithValue(ctx, waits.Key{}, &batch.Node), &batch.Node
}

func withDeadlineOf(ctx, other context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := other.Deadline(); ok {
		return context.WithDeadline(ctx, deadline)
	}
	return context.WithCancel(ctx)
}

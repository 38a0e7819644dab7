package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
	"github.com/cortado-cache/cortado/internal/waits"
)

// A BatchLoader calls a user's loader for the keys of some loads, no two of them the same.
// It returns that loader's error, for the Tracer, and the result for each key.
type BatchLoader func(ctx context.Context, loads []*Load) (resultOf func(*Load) (*entry.Header, error), err error)

// RunBatch calls loadAll for loads, on a new goroutine, once it has a turn from lim,
// and ends each with its result. A nil lim means the table's. It takes over the slice.
func RunBatch(loads []*Load, lim *Limiter, loadAll BatchLoader) {
	loads = slices.DeleteFunc(loads, hasEnded)
	if len(loads) == 0 {
		return
	}
	if lim == nil {
		lim = loads[0].table.opts.Limiter
	}
	b := newBatch(loads)
	var ticket *turns.Ticket
	run := func() { go b.call(loads, ticket, loadAll) }
	if lim != nil {
		ticket = &turns.Ticket{Node: b.node()}
		if !lim.ask(b, ticket, loads, run) {
			return
		}
	}
	run()
}

func hasEnded(l *Load) bool { return l.ctx.Ended() }

// A batch is the context of one call that loads many keys. It has the values of the first
// load, and ends when they all have. As with a Context, a value may keep it for good.
type batch struct {
	context.Context
	cancel    context.CancelFunc
	remaining atomic.Int64 // the loads whose waiters have yet to be woken

	mu      sync.Mutex   // guards the fields below
	members []*Context   // those of the loads; nil once the batch has ended
	inGraph *waits.Batch // made when the loader nests or asks for a turn
}

func newBatch(loads []*Load) *batch {
	b := &batch{members: make([]*Context, len(loads))}
	values := context.WithoutCancel(loads[0].ctx.values)
	if deadline, ok := loads[len(loads)-1].ctx.Deadline(); ok {
		b.Context, b.cancel = context.WithDeadline(values, deadline)
	} else {
		b.Context, b.cancel = context.WithCancel(values)
	}
	for i, l := range loads {
		b.members[i] = l.ctx
	}
	b.remaining.Store(int64(len(loads)))
	for _, l := range loads {
		l.batch.Store(b)
		if l.ctx.Ended() { // wake may have come too early to see b
			l.leaveBatch()
		}
	}
	return b
}

// leaveBatch tells l's batch, once, that l has ended.
func (l *Load) leaveBatch() {
	if l.batch.Load() == nil {
		return
	}
	b := l.batch.Swap(nil)
	if b != nil && b.remaining.Add(-1) == 0 {
		b.end()
	}
}

func (b *batch) end() {
	b.cancel()
	b.mu.Lock()
	b.members = nil
	inGraph := b.inGraph
	b.mu.Unlock()
	if inGraph != nil {
		inGraph.Changed()
	}
}

// Value returns the first load's value for key, or the batch's node.
func (b *batch) Value(key any) any {
	if key == (waits.Key{}) {
		return b.node()
	}
	return b.Context.Value(key)
}

// node returns the batch's place in the graph of who waits for whom. Each of its loads
// waits for it. That matters only once it waits for something itself, so most have none.
func (b *batch) node() *waits.Node {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.inGraph == nil {
		b.inGraph = waits.NewBatch(b.Context)
		for _, member := range b.members {
			b.inGraph.Add(member.node())
		}
	}
	return &b.inGraph.Node
}

// call runs the loader for the loads that have not ended, and ends them.
func (b *batch) call(loads []*Load, ticket *turns.Ticket, loadAll BatchLoader) {
	loads = slices.DeleteFunc(slices.Clone(loads), hasEnded)
	if len(loads) == 0 {
		if ticket != nil {
			ticket.Done()
		}
		return
	}
	finished := false
	defer guard.Catch(&finished, func(err error) { failAll(loads, err, crashed) })
	t := loads[0].table
	model := ending{Outcome: Outcome{Load: loads[0]}, inBatch: true}
	if len(loads) == 1 { // the time of a larger batch says nothing about any one key
		model.startTiming()
	}
	var resultOf func(*Load) (*entry.Header, error)
	err := t.aroundLoader(b, ticket, func(ctx context.Context) (err error) {
		resultOf, err = loadAll(ctx, t.withDistinctKeys(loads))
		return err
	})
	model.now = t.clock.Now()

	var later announcement
	defer later.announce()
	for _, l := range loads {
		e := model
		e.Load, e.Err = l, err
		if resultOf != nil { // or else the loader was not called
			e.Value, e.Err = resultOf(l)
		}
		if l.intercept != nil {
			l.intercept(e.Value, e.Err)
		} else {
			end(&e, &later)
		}
	}
	finished = true
}

// withDistinctKeys returns loads without those whose key has come before. A key comes
// twice only if its first load was revoked during the window, and another began.
func (t *Table) withDistinctKeys(loads []*Load) []*Load {
	if !slices.ContainsFunc(loads, func(l *Load) bool { return !l.isJoinable() }) {
		return loads
	}
	var distinct []*Load
	byHash := make(map[uint32][]*Load, len(loads))
	for _, l := range loads {
		hasSameKey := func(other *Load) bool { return t.opts.SameKey(other.Key(), l.Key()) }
		if !slices.ContainsFunc(byHash[l.hash()], hasSameKey) {
			byHash[l.hash()] = append(byHash[l.hash()], l)
			distinct = append(distinct, l)
		}
	}
	return distinct
}

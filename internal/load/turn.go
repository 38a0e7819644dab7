package load

import (
	"context"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
)

// A Limiter gives out the turns of loaders.
type Limiter struct {
	*turns.Queue
	Refusal error // wraps ErrOverloaded
}

// waitForTurn returns l's turn if it can have one now, and otherwise arranges to call load later.
func (l *Load[K, V]) waitForTurn(lim *Limiter, load func(context.Context, K) (V, error)) *turns.Ticket {
	turn := &turns.Ticket{Node: l.ctx.Node()}
	if enter(l.ctx, lim, turn, []*Load[K, V]{l}, func() { l.goCall(load, turn) }) {
		return turn
	}
	return nil
}

// enter asks for one turn for loads, and reports whether it is free now. Otherwise it
// calls run, which must not block, when the turn comes, or ends the loads if it is refused.
func enter[K comparable, V any](ctx context.Context, lim *Limiter, turn *turns.Ticket, loads []*Load[K, V], run func()) bool {
	t := loads[0].table
	since, deadline := loads[0].began, loads[0].ctx.deadline
	for _, l := range loads {
		l.queued.Store(true)
		deadline = max(deadline, l.ctx.deadline)
		if l.previous != nil {
			since = min(since, entry.HeadOf(l.previous).Written)
		}
	}
	dequeue := func() {
		for _, l := range loads {
			l.queued.Store(false)
		}
	}
	turn.Clock, turn.Since, turn.Deadline = t.Clock.Source(), t.Clock.Time(since), t.Clock.Time(deadline)
	turn.Start = func(granted bool) {
		if granted {
			dequeue()
			run()
		} else if !turn.Node.Ended() {
			go refuse(ctx, loads, lim.Refusal, turn.Node.Wanted())
		}
	}
	if !lim.Enter(turn) {
		return false
	}
	dequeue()
	return true
}

// refuse ends loads that will have no turn. A refusal that a caller sees is traced.
func refuse[K comparable, V any](ctx context.Context, loads []*Load[K, V], err error, wanted bool) {
	defer EndAll(loads, err, Refused)
	if t := loads[0].table; wanted && t.opts.Trace != nil {
		guard.Run(func() {
			_, end := t.opts.Trace(ctx)
			end(err)
		}, t.opts.Report)
	}
}

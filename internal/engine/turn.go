package engine

import (
	"context"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
)

// A Limiter gives out the turns of loaders.
type Limiter struct {
	*turns.Queue
	MaxLoads, MaxQueued int
	Refusal             error // wraps ErrOverloaded
}

// waitForTurn returns l's ticket if it can have a turn now. Otherwise it returns nil, and
// arranges to call load later.
func (l *Load) waitForTurn(lim *Limiter, load Loader) *turns.Ticket {
	ticket := &turns.Ticket{Node: l.ctx.node()}
	if lim.ask(l.ctx, ticket, []*Load{l}, func() { l.goCall(load, ticket) }) {
		return ticket
	}
	return nil
}

// ask asks for one turn for loads, and reports whether it is free now. Otherwise it calls
// run, which must not block, when the turn comes, or ends the loads if it is refused.
func (lim *Limiter) ask(ctx context.Context, ticket *turns.Ticket, loads []*Load, run func()) bool {
	oldest := loads[0].began()
	deadline := loads[0].ctx.deadline()
	for _, l := range loads {
		deadline = max(deadline, l.ctx.deadline())
		if l.previous != nil {
			oldest = min(oldest, l.previous.Written)
		}
	}
	clock := loads[0].table.clock
	ticket.Clock = clock.Source()
	ticket.Since = clock.Time(oldest)
	ticket.Deadline = clock.Time(deadline)
	ticket.Start = func(granted bool) {
		if granted {
			setQueued(loads, false)
			run()
		} else if !ticket.Node.Ended() {
			go refuse(ctx, loads, lim.Refusal, ticket.Node.Wanted())
		}
	}
	setQueued(loads, true)
	free := lim.Enter(ticket)
	if free {
		setQueued(loads, false)
	}
	return free
}

func setQueued(loads []*Load, queued bool) {
	for _, l := range loads {
		l.queued.Store(queued)
	}
}

// refuse ends loads that will have no turn. A refusal that a caller sees is traced.
func refuse(ctx context.Context, loads []*Load, err error, wanted bool) {
	defer failAll(loads, err, refused)
	if t := loads[0].table; wanted && t.opts.Trace != nil {
		guard.Run(func() {
			_, endTrace := t.opts.Trace(ctx)
			endTrace(err)
		}, t.opts.Report)
	}
}

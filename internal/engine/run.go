package engine

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
)

// A Loader calls a user's loader for l's key, and returns a new entry with the value.
type Loader func(ctx context.Context, l *Load) (*entry.Header, error)

// A Tracer surrounds a call of a loader. Package memoize documents it.
type Tracer = func(ctx context.Context) (_ context.Context, end func(error))

var (
	errNoLoader = errors.New("cortado: the call came with no loader")
	errNoReturn = errors.New("cortado: loader panicked or called runtime.Goexit")
)

// Run calls load for l, once it has a turn, and ends l with the result. It uses a new
// goroutine, unless l may run inline and need not wait for its turn.
func (l *Load) Run(load Loader) {
	if load == nil {
		l.Settle(nil, errNoLoader)
		return
	}
	var ticket *turns.Ticket
	if lim := l.table.opts.Limiter; lim != nil {
		ticket = l.waitForTurn(lim, load)
		if ticket == nil {
			return
		}
	}
	if l.inline {
		l.call(load, ticket)
	} else {
		l.goCall(load, ticket)
	}
}

// goCall is call on a new goroutine.
func (l *Load) goCall(load Loader, ticket *turns.Ticket) {
	go func() {
		growStack(false)
		l.call(load, ticket)
	}()
}

// growStack makes a new goroutine's stack 4 KiB. Storing a result outgrows the smallest
// stack, and growing it costs in step with the frames on it, so it is done while there
// is one. The frame is reserved whatever use is, and is not cleared unless it is true.
//
// Keeping goroutines for the next load would save the growth, and a fifth of a miss. It
// was rejected because a loader that locks its thread would pass that on.
//
//go:noinline
func growStack(use bool) {
	if use {
		var frame [1280]byte
		keep(&frame[0])
	}
}

//go:noinline
func keep(*byte) {}

// call runs the loader, and ends l with its result. ticket holds its turn, or is nil.
//
// Letting the caller store the result was rejected: a slow hook could then hold it.
func (l *Load) call(load Loader, ticket *turns.Ticket) {
	finished := false
	defer guard.Catch(&finished, l.crash)
	e := &ending{Outcome: Outcome{Load: l}}
	e.startTiming()
	e.Err = l.table.aroundLoader(l.ctx, ticket, func(ctx context.Context) (err error) {
		e.Value, err = load(ctx, l)
		return err
	})
	if l.intercept != nil {
		l.intercept(e.Value, e.Err)
	} else {
		endOne(e)
	}
	finished = true
}

// startTiming notes that e's loader is about to be called. It is timed from here, since
// a wait for a turn says nothing about the key.
func (e *ending) startTiming() {
	if t := e.Load.table; t.opts.Rules.KeepSlow {
		e.loaderBegan = t.clock.Now()
		e.timed = true
	}
}

// aroundLoader calls load inside the Tracer, and then gives back the turn, if ticket is not nil.
func (t *Table) aroundLoader(ctx context.Context, ticket *turns.Ticket, load func(context.Context) error) (err error) {
	if ticket != nil {
		defer ticket.Done()
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	if t.opts.Trace == nil {
		return load(ctx)
	}
	ctx, endTrace := t.opts.Trace(ctx)
	err = errNoReturn
	defer func() { endTrace(err) }()
	return load(ctx)
}

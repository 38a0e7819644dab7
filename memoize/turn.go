package memoize

import (
	"context"
	"errors"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/turns"
	"github.com/cortado-cache/cortado/internal/waits"
)

// A Turn is a place in a [Limiter]'s queue, and then the right to work until Done.
// It is for work that is not one call of a function, as when a cache's callers do
// the loading. Its methods are safe for concurrent use, and only Await blocks.
type Turn struct {
	ticket  turns.Ticket
	limited bool
	granted future.Promise[struct{}]
}

var errTurnGivenUp = errors.New("cortado: the turn was given up before it came")

// Ask returns a turn that is free now, or else the last place in the queue. It does
// not block. The caller must see that it is given back, even if it never comes.
func (lim *Limiter) Ask() *Turn {
	t := &Turn{limited: lim.turns() != nil}
	t.ticket.Node = waits.New(outsider{})
	if !t.limited {
		t.granted.Resolve(struct{}{})
		return t
	}
	t.ticket.Clock = lim.clock
	t.ticket.Start = func(granted bool) {
		if granted {
			t.granted.Resolve(struct{}{})
		} else {
			t.granted.Reject(lim.inner.Refusal)
		}
	}
	if lim.inner.Enter(&t.ticket) {
		t.granted.Resolve(struct{}{})
	}
	return t
}

// Held returns the number of turns that are taken. With no limit, it is 0.
func (lim *Limiter) Held() int {
	if lim.turns() == nil {
		return 0
	}
	return lim.inner.Held()
}

// Await blocks until the turn comes, ctx ends, or the queue refuses it with
// [ErrOverloaded]. A turn that has come beats the end of ctx, so a ctx that is already
// over asks without waiting. Giving up keeps the place in the queue.
//
// Do the work with the context that Await returns. Then a load or a turn that the
// work waits for does not count against the same Limiter, unless that is Strict.
func (t *Turn) Await(ctx context.Context) (context.Context, error) {
	if waiter := waits.Of(ctx); waiter != nil && ctx.Err() == nil {
		waiter.Start(ctx, t.ticket.Node)
	}
	granted := t.granted.Future()
	if _, err := granted.Await(ctx); err != nil && t.ticket.Waiting() {
		return ctx, err
	}
	_, err := granted.Await(context.Background()) // it is settled, or about to be
	return context.WithValue(ctx, waits.Key{}, t.ticket.Node), err
}

// Done gives back the turn, or leaves the queue. It is idempotent, and accepts a nil Turn.
func (t *Turn) Done() {
	if t == nil || !t.limited {
		return
	}
	if t.ticket.Withdraw() {
		t.granted.Reject(errTurnGivenUp)
	}
	t.ticket.Done()
}

// DoneIn gives back a turn that has come after d, unless Done does so sooner. Use it to
// space out the turns, or for a holder that may vanish. The time is exact: from then
// on every call finds the turn free, even if a timer is late.
func (t *Turn) DoneIn(d time.Duration) {
	if t.limited {
		t.ticket.DoneIn(max(0, d))
	}
}

package load

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
)

// A Tracer surrounds a call of a loader. Package memoize documents it.
type Tracer = func(ctx context.Context) (_ context.Context, end func(error))

// Run calls load for l, once it has a turn, and ends l with the result. It uses a new
// goroutine, unless l may run inline and need not wait for its turn.
func (l *Load[K, V]) Run(load func(context.Context, K) (V, error)) {
	var turn *turns.Ticket
	if lim := l.table.opts.Limiter; lim != nil {
		if turn = l.waitForTurn(lim, load); turn == nil {
			return
		}
	}
	if l.inline {
		l.call(load, turn)
	} else {
		l.goCall(load, turn)
	}
}

// EndAll ends loads with one failure.
func EndAll[K comparable, V any](loads []*Load[K, V], err error, kind Kind) {
	outcomes := make([]Outcome[K, V], len(loads))
	for i, l := range loads {
		outcomes[i] = Outcome[K, V]{Load: l, Err: err, Kind: kind}
	}
	End(outcomes...)
}

// Crash ends l with a panic or runtime.Goexit.
func (l *Load[K, V]) Crash(err error) { End(Outcome[K, V]{Load: l, Err: err, Kind: Crashed}) }

// goCall is call on a new goroutine.
func (l *Load[K, V]) goCall(load func(context.Context, K) (V, error), turn *turns.Ticket) {
	go func() {
		growStack(false)
		l.call(load, turn)
	}()
}

// growStack makes a new goroutine's stack 4 KiB. Storing a result outgrows the smallest
// stack, and growing it costs in step with the frames on it, so it is done while there
// is one. The frame is reserved whatever use is, and is not cleared unless it is true.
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

func (l *Load[K, V]) call(load func(context.Context, K) (V, error), turn *turns.Ticket) {
	returned := false
	defer guard.Catch(&returned, l.Crash)
	outcomes := []Outcome[K, V]{{Load: l}}
	o := &outcomes[0]
	o.Began, o.Timed = l.table.startTiming()
	if o.Value, o.Err = callLoader(l.ctx, l.table.opts.Trace, turn, load, l.Key()); !o.intercepted() {
		End(outcomes...)
	}
	returned = true
}

// startTiming returns the Began and Timed of a loader that is about to be called. It
// is timed from here, since a wait for a turn says nothing about the key.
func (t *Table[K, V]) startTiming() (began int64, timed bool) {
	if !t.Rules().KeepSlow {
		return 0, false
	}
	return t.Clock.Now(), true
}

// callLoader calls load inside trace, and then gives back its turn. Either may be nil.
func callLoader[A, R any](ctx context.Context, trace Tracer, turn *turns.Ticket, load func(context.Context, A) (R, error), arg A) (result R, err error) {
	if turn != nil {
		defer turn.Done()
		if err := ctx.Err(); err != nil {
			return result, err
		}
	}
	if trace == nil {
		return load(ctx, arg)
	}
	ctx, end := trace(ctx)
	err = errNoReturn
	defer func() { end(err) }()
	return load(ctx, arg)
}

var errNoReturn = errors.New("cortado: loader panicked or called runtime.Goexit")

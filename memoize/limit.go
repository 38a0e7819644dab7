package memoize

import (
	"cmp"
	"context"
	"fmt"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/turns"
	"github.com/cortado-cache/cortado/internal/waits"
)

// LimitOptions configure a [Limiter].
type LimitOptions struct {
	MaxLoads  int // loaders that may run at once; 0 means no limit
	MaxQueued int // loaders that callers may have waiting for a turn; 0 means 1,000, and negative means none

	// Strict makes work wait for a turn even if a holder of one is waiting for that
	// work. Use it where turns come back by themselves, through [Turn.DoneIn].
	Strict bool

	Clock clock.Clock // for [Turn.DoneIn]; nil means the real one
}

// A Limiter bounds how many loaders run at once. The right to run one is a turn.
// Give it to one cache or several as Options.Limiter. It is safe for concurrent use.
//
// Loads that a caller waits for have their turns first. Refreshes, and loads whose
// callers have left, take what is left over, the oldest value first. Waiting counts
// against LoadTimeout, and a load fails with [ErrOverloaded] as soon as the queue is
// too long for it to finish in time.
//
// A loader keeps its turn until it returns, even past LoadTimeout, since the origin
// is still busy with it. If a loader that has a turn waits for another load, by any
// path, that load needs no turn. Otherwise the two could deadlock.
type Limiter struct {
	inner *engine.Limiter // nil when there is no limit
	clock clock.Clock
}

// NewLimiter returns a Limiter, or an error that names the bad option.
func NewLimiter(opts LimitOptions) (*Limiter, error) {
	if err := check.First("memoize",
		check.NotNegative("MaxLoads", opts.MaxLoads),
		check.That(opts.MaxQueued == 0 || opts.MaxLoads > 0, "MaxQueued needs MaxLoads"),
	); err != nil {
		return nil, err
	}
	lim := &Limiter{clock: opts.Clock}
	if lim.clock == nil {
		lim.clock = clock.New()
	}
	if opts.MaxLoads > 0 {
		maxQueued := max(0, cmp.Or(opts.MaxQueued, 1000))
		lim.inner = &engine.Limiter{
			Queue:     turns.New(opts.MaxLoads, maxQueued),
			MaxLoads:  opts.MaxLoads,
			MaxQueued: maxQueued,
			Refusal:   fmt.Errorf("%w (MaxLoads %d, MaxQueued %d)", ErrOverloaded, opts.MaxLoads, maxQueued),
		}
		if opts.Strict {
			lim.inner.Strict()
		}
	}
	return lim, nil
}

// turns returns what gives out lim's turns, or nil if lim is nil or sets no limit.
func (lim *Limiter) turns() *engine.Limiter {
	if lim == nil {
		return nil
	}
	return lim.inner
}

// Limit returns load, a function of one key or of many, made to block until it has a
// turn from lim. It is for work that no cache with that Limiter runs: such a cache
// has taken a turn for its loader already.
func Limit[A, R any](lim *Limiter, load func(context.Context, A) (R, error)) func(context.Context, A) (R, error) {
	if lim.turns() == nil {
		return load
	}
	return func(ctx context.Context, arg A) (result R, err error) {
		turn, err := lim.take(ctx)
		if err != nil {
			return result, err
		}
		defer turn.Done()
		if err := ctx.Err(); err != nil {
			return result, err
		}
		return load(ctx, arg)
	}
}

// take blocks until the work that ctx belongs to may run.
func (lim *Limiter) take(ctx context.Context) (*turns.Ticket, error) {
	started := make(chan bool, 1)
	turn := &turns.Ticket{Node: waits.Of(ctx), Clock: clock.New(), Start: func(granted bool) { started <- granted }}
	turn.Since = turn.Clock.Now()
	turn.Deadline, _ = ctx.Deadline()
	if turn.Node == nil {
		turn.Node = waits.New(outsider{})
	}
	if lim.inner.Enter(turn) {
		return turn, nil
	}
	defer context.AfterFunc(ctx, func() {
		if turn.Withdraw() {
			started <- false
		}
	})()
	if <-started {
		return turn, nil
	}
	return nil, cmp.Or(ctx.Err(), lim.inner.Refusal)
}

// outsider is the work of somebody who is not a load, and waits for itself.
type outsider struct{}

func (outsider) Ended() bool  { return false }
func (outsider) Wanted() bool { return true }

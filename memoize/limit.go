package memoize

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/check"
)

// LimitOptions configure a [Limiter].
type LimitOptions struct {
	MaxLoads  int // loaders that may run at once; 0 means no limit
	MaxQueued int // loaders that may wait for a turn; 0 means 1,000, and negative means none
}

// A Limiter bounds how many loaders run at once. It is safe for concurrent use.
type Limiter struct {
	turns     chan struct{} // nil when there is no limit
	maxQueued int
	queued    atomic.Int64
}

// NewLimiter returns a Limiter, or an error that names the bad option.
func NewLimiter(opts LimitOptions) (*Limiter, error) {
	if err := check.First("memoize",
		check.NotNegative("MaxLoads", opts.MaxLoads),
		check.That(opts.MaxQueued == 0 || opts.MaxLoads > 0, "MaxQueued needs MaxLoads"),
	); err != nil {
		return nil, err
	}
	lim := &Limiter{maxQueued: max(0, cmp.Or(opts.MaxQueued, 1000))}
	if opts.MaxLoads > 0 {
		lim.turns = make(chan struct{}, opts.MaxLoads)
	}
	return lim, nil
}

// Limit returns load, a loader of one key or of many, made to wait for a turn
// from lim. Waiting counts against LoadTimeout. When the queue is full it fails
// at once with [ErrOverloaded].
//
// A loader keeps its turn until it returns, even past LoadTimeout, since the
// origin is still busy with it. A load that another load of the same cache waits
// for needs no turn: if it did, the two could wait for each other.
func Limit[A, R any](lim *Limiter, load func(context.Context, A) (R, error)) func(context.Context, A) (R, error) {
	if lim.turns == nil {
		return load
	}
	return func(ctx context.Context, arg A) (result R, err error) {
		taken, err := lim.take(ctx)
		if err != nil {
			return result, err
		}
		if taken {
			defer func() { <-lim.turns }()
		}
		if err := ctx.Err(); err != nil {
			return result, err
		}
		return load(ctx, arg)
	}
}

// take waits until the load that ctx belongs to may run, and reports whether it took a turn.
func (lim *Limiter) take(ctx context.Context) (bool, error) {
	select {
	case lim.turns <- struct{}{}:
		return true, nil
	default:
	}
	var urgent chan struct{}
	if n := nodeOf(ctx); n != nil {
		if n.isUrgent() {
			return false, nil
		}
		urgent = n.urgent
	}
	defer lim.queued.Add(-1)
	if lim.queued.Add(1) > int64(lim.maxQueued) {
		return false, fmt.Errorf("%w (MaxLoads %d, MaxQueued %d)", ErrOverloaded, cap(lim.turns), lim.maxQueued)
	}
	select {
	case lim.turns <- struct{}{}:
		return true, nil
	case <-urgent:
		return false, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// share returns how many loaders one GetAll may have outstanding: enough to keep
// the turns busy, and too few to fill the queue or to time out in it.
func (lim *Limiter) share() int {
	const unlimited = 4096
	if lim == nil || lim.turns == nil {
		return unlimited
	}
	turns := min(cap(lim.turns), unlimited)
	return turns + min(lim.maxQueued/2, 3*turns)
}

package memoize_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func limiterWith(t *testing.T, opts memoize.LimitOptions) *memoize.Limiter {
	lim, err := memoize.NewLimiter(opts)
	kit.Is(t, err, nil)
	return lim
}

// hasCome asks without waiting.
func hasCome(turn *memoize.Turn) bool {
	over, cancel := context.WithCancel(context.Background())
	cancel()
	_, err := turn.Await(over)
	return err == nil
}

func TestTurnsComeInTheOrderAsked(t *testing.T) {
	lim := limiterWith(t, memoize.LimitOptions{MaxLoads: 1, MaxQueued: 3})
	first, second, third, fourth := lim.Ask(), lim.Ask(), lim.Ask(), lim.Ask()
	_, err := lim.Ask().Await(t.Context())
	kit.Is(t, err, memoize.ErrOverloaded)
	kit.Equal(t, "turns", [3]bool{hasCome(first), hasCome(third), hasCome(fourth)}, [3]bool{true, false, false})

	second.Done()
	first.Done()
	first.Done()
	kit.Equal(t, "turns", [3]bool{hasCome(second), hasCome(third), hasCome(fourth)}, [3]bool{false, true, false})
	kit.Equal(t, "Held", lim.Held(), 1)

	unlimited := limiterWith(t, memoize.LimitOptions{}).Ask()
	kit.Equal(t, "a turn with no limit", hasCome(unlimited), true)
	unlimited.Done()
}

func TestWorkUnderATurnNeedsNoSecondTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lim := limiterWith(t, memoize.LimitOptions{MaxLoads: 1})
		c := kit.Cache(t, "lru", memoize.Options[int, int]{Limiter: lim})
		ctx, err := lim.Ask().Await(t.Context())
		kit.Is(t, err, nil)
		double := memoize.Async(func(_ context.Context, n int) (int, error) { return 2 * n, nil }, c)
		kit.Waits(t, double(t.Context(), 1))
		kit.Gives(t, double(ctx, 1), 2)
		_, err = lim.Ask().Await(ctx)
		kit.Is(t, err, nil)

		strict := limiterWith(t, memoize.LimitOptions{MaxLoads: 1, Strict: true})
		ctx, _ = strict.Ask().Await(t.Context())
		kit.Waits(t, future.Go(ctx, strict.Ask().Await))
	})
}

func TestDoneInGivesATurnBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lim := limiterWith(t, memoize.LimitOptions{MaxLoads: 1})
		vanished := lim.Ask()
		vanished.DoneIn(time.Second)
		next := future.Go(t.Context(), func(ctx context.Context) (bool, error) {
			_, err := lim.Ask().Await(ctx)
			return true, err
		})
		kit.Advance(time.Second - 1)
		kit.Waits(t, next)
		kit.Advance(1)
		kit.Gives(t, next, true)
		vanished.Done()
		kit.Equal(t, "Held", lim.Held(), 1)
	})

	now := timerless{clock.NewMock()}
	lim := limiterWith(t, memoize.LimitOptions{MaxLoads: 2, Clock: now})
	lim.Ask().DoneIn(time.Hour)
	lim.Ask().DoneIn(time.Second)
	next, last := lim.Ask(), lim.Ask()
	now.Add(time.Second)
	kit.Equal(t, "turns with no timer", [2]bool{hasCome(next), hasCome(last)}, [2]bool{true, false})
}

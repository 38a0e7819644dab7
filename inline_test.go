package cortado_test

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func goroutine() string {
	var buf [40]byte
	return strings.Fields(string(buf[:runtime.Stack(buf[:], false)]))[1]
}

func TestInlineRunsOnlyABlockingMissOnItsCaller(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		for _, maxLoads := range []int{0, 2} {
			c := build(t, b, func(context.Context, string) (string, error) { return goroutine(), nil },
				cortado.Options[string, string]{Inline: true, MaxLoads: maxLoads, RefreshAfter: time.Second})
			ctx, me := t.Context(), goroutine()
			got, _ := c.Get(ctx, "get")
			answer, _ := c.Lookup(ctx, "lookup")
			kit.Equal(t, "goroutines", got+answer.Value, me+me)

			async, _ := c.GetAsync(ctx, "async").Await(ctx)
			forced, _ := c.Refresh(ctx, "forced")
			all, _ := c.GetAll(ctx, []string{"all"})
			kit.Advance(time.Second)
			_, _ = c.Get(ctx, "get")
			kit.Advance(0)
			refreshed, _ := c.GetIfPresent("get")
			for _, other := range []string{async, forced, all["all"], refreshed} {
				kit.NotEqual(t, "the loader's goroutine", other, "")
				kit.NotEqual(t, "the loader's goroutine", other, me)
			}
		}
	})
}

func TestInlineLetsOthersLeaveAndFreesTheKeyOnTime(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		hung := true
		c := build(t, b, func(context.Context, int) (int, error) {
			if hung {
				hung = false
				time.Sleep(time.Hour)
			}
			return 7, nil
		}, intOptions{Inline: true})
		get := func(ctx context.Context) (int, error) { return c.Get(ctx, 1) }
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		runner, hurried, patient := spawn(brief, get), spawn(brief, get), spawn(t.Context(), get)
		kit.Advance(time.Second)
		kit.Fails(t, hurried, context.DeadlineExceeded)
		kit.Waits(t, patient)
		kit.Advance(time.Minute)
		kit.Fails(t, patient, context.DeadlineExceeded)
		kit.Gives(t, spawn(t.Context(), get), 7)
		kit.Waits(t, runner)
		kit.Advance(time.Hour)
		kit.Fails(t, runner, context.DeadlineExceeded)
	})
}

func TestInlinePanicIsAnErrorAndCyclesAreFound(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := recursive(t, b, intOptions{Inline: true, MaxLoads: 1}, func(ctx context.Context, c *intCache, n int) (int, error) {
			switch n {
			case -1:
				panic("boom")
			case -2:
				time.Sleep(time.Second)
				runtime.Goexit()
			case 0:
				return 0, nil
			case 100:
				return c.Get(ctx, 105)
			}
			below, err := c.Get(ctx, n-1)
			return below + n, err
		})
		_, err := c.Get(t.Context(), -1)
		kit.As(t, err, new(*future.PanicError))
		sum, _ := c.Get(t.Context(), 10)
		kit.Equal(t, "sum", sum, 55)
		_, err = c.Get(t.Context(), 105)
		kit.Is(t, err, cortado.ErrCycle)

		spawn(t.Context(), func(ctx context.Context) (int, error) { return c.Get(ctx, -2) })
		other := c.GetAsync(t.Context(), -2)
		kit.Advance(time.Second)
		kit.Fails(t, other, future.ErrGoexit)
	})
}

func TestInlineCallerCanLeaveTheQueueOrTakeAStaleValue(t *testing.T) {
	each(t, options{Inline: true, MaxLoads: 1, TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: time.Second}, func(t *testing.T, r *rig) {
		r.Set("stale", 1)
		kit.Advance(time.Minute)
		slow := r.get("stale")
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		queued := r.getWith(brief, "queued")
		kit.Advance(time.Second)
		kit.Gives(t, slow, 1)
		kit.Fails(t, queued, context.DeadlineExceeded)
	})
}

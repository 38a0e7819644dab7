package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// A conn is a value that OnRemove closes.
type conn struct{ closes int }

// connCache has a Reload that keeps the old value, after a second.
func connCache(t *testing.T, b kit.Backend) *cortado.Cache[int, *conn] {
	return build(t, b, func(context.Context, int) (*conn, error) { return new(conn), nil }, cortado.Options[int, *conn]{
		TTL: time.Minute, RefreshAfter: time.Second,
		Reload:   func(ctx context.Context, _ int, old *conn) (*conn, error) { return old, pause(ctx, time.Second) },
		OnRemove: func(_ int, c *conn, _ cortado.Cause) { c.closes++ },
	})
}

func TestSameValueStoredAgainIsNoRemoval(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := connCache(t, b)
		first, _ := c.Get(t.Context(), 0)
		again, _ := c.Refresh(t.Context(), 0)
		c.Set(0, first)
		kit.Equal(t, "value", again, first)
		kit.Equal(t, "closes", first.closes, 0)
		c.Set(0, new(conn)) // equal, but not the same
		kit.Equal(t, "closes", first.closes, 1)
	})
}

func TestValueThatLeftDuringItsReloadDoesNotComeBack(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := connCache(t, b)
		first, _ := c.Get(t.Context(), 0)
		kit.Advance(time.Minute - time.Millisecond)
		kit.Gives(t, c.GetAsync(t.Context(), 0), first)
		kit.Advance(time.Millisecond)
		second, _ := c.Get(t.Context(), 0)
		kit.Equal(t, "closes of the expired value", first.closes, 1)
		kit.Equal(t, "closes of the value served", second.closes, 0)
	})
}

func TestInvalidateFuncRemovesAValueThatIsReloadedMeanwhile(t *testing.T) {
	for _, reloadEnds := range []time.Duration{0, time.Second} { // after the scan, or during it
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := connCache(t, b)
			for key := range 200 {
				c.Set(key, new(conn))
			}
			kit.Advance(time.Second)
			first := true
			c.InvalidateFunc(func(int, *conn) bool {
				if first {
					first = false
					_, _ = c.GetAll(t.Context(), upTo(200))
					kit.Advance(reloadEnds)
				}
				return true
			})
			kit.Advance(time.Second)
			kit.Equal(t, "Len", c.Len(), 0)
		})
	}
}

func TestSlowOnErrorDoesNotHoldACaller(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var heard kit.Log[error]
		c := build(t, b, nil, intOptions{
			TTL: time.Minute, StaleIfError: time.Hour, LoadTimeout: time.Second,
			LoadAll: func(context.Context, []int) (map[int]int, error) { return nil, kit.ErrDown },
			OnError: func(err error) { time.Sleep(20 * time.Millisecond); heard.Add(err) },
		})
		for key := range 500 {
			c.Set(key, key)
		}
		kit.Advance(time.Minute)
		began := time.Now()
		values, err := c.GetAll(t.Context(), upTo(500))
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 500)
		kit.Equal(t, "time", time.Since(began), 10*time.Millisecond)
		kit.Advance(10 * time.Second)
		kit.Equal(t, "errors heard", len(heard.Items()), 500)
	})
}

func TestSlowOnRemoveHoldsACallerOnlyUntilItsTimeIsUp(t *testing.T) {
	for _, limit := range []string{"LoadTimeout", "Close", "context", "StaleIfSlow"} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			opts := intOptions{TTL: time.Minute, StaleIfError: time.Hour, OnRemove: func(_, old int, _ cortado.Cause) {
				if old == -1 {
					time.Sleep(time.Hour)
				}
			}}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			switch limit {
			case "LoadTimeout":
				opts.LoadTimeout = time.Second
			case "StaleIfSlow":
				opts.StaleIfSlow = time.Second
			}
			c := build(t, b, identity[int], opts)
			c.Set(7, -1)
			kit.Advance(time.Minute)
			got := spawn(ctx, func(ctx context.Context) (int, error) { return c.Get(ctx, 7) })
			kit.Waits(t, got)
			switch kit.Advance(time.Second); limit {
			case "Close":
				_ = c.Close()
			case "context":
				cancel()
			}
			kit.Gives(t, got, 7)
			kit.Advance(time.Hour)
		})
	}
}

func TestPanicBehindARefreshIsReported(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var errs kit.Log[error]
		calls := 0
		c := build(t, b, func(context.Context, int) (int, error) {
			if calls++; calls == 1 {
				time.Sleep(time.Second)
				panic(kit.ErrDown)
			}
			return 7, nil
		}, intOptions{OnError: errs.Add})
		c.GetAsync(t.Context(), 0).Interrupt(nil)
		got, err := c.Refresh(t.Context(), 0)
		kit.Is(t, err, nil)
		kit.Equal(t, "value", got, 7)
		kit.Equal(t, "errors", len(errs.Items()), 1)
		kit.Equal(t, "is a PanicError", errors.As(errs.Items()[0], new(*future.PanicError)), true)
	})
}

func TestFailureIsNotReportedWhileAnAsyncCallerWaits(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		waiting := r.GetAsync(t.Context(), "k")
		r.GetAsync(t.Context(), "k").Interrupt(nil)
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, waiting, kit.ErrDown)
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
	})
}

func TestWeighWithoutCapacityIsReportedOnce(t *testing.T) {
	each(t, options{Weigh: func(_ string, v int) int64 { return int64(v) }}, func(t *testing.T, r *rig) {
		r.Set("small", 100)
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
		r.Set("large", 16<<10)
		r.Set("large", 17<<10)
		kit.Equal(t, "errors", len(r.errs.Items()), 1)
		kit.Equal(t, "names Capacity", strings.Contains(r.errs.Items()[0].Error(), "Capacity"), true)
	})
}

func TestNotAbsentKeepsTheOuterStaleValue(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		f := r.lookup("k")
		r.origin.Last().Fail(cortado.NotAbsent(fmt.Errorf("%w: %w", kit.ErrDown, cortado.ErrNotFound)))
		answer, _ := f.Await(t.Context())
		kit.Equal(t, "value", answer.Value, 1)
		kit.Is(t, answer.Err, kit.ErrDown)
		kit.Is(t, cortado.NotAbsent(nil), nil)
	})
}

func TestKeysThatDifferOnlyInTypeAreKeptApart(t *testing.T) {
	type (
		userID  int
		orderID int
		pair    struct{ id any }
	)
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[any], cortado.Options[any, any]{RecordStats: true})
		keys := []any{userID(7), orderID(7), pair{userID(7)}, pair{orderID(7)}, struct{}{}, [0]int{}, nil}
		for range 3 {
			for _, key := range keys {
				kit.Gives(t, c.GetAsync(t.Context(), key), key)
			}
		}
		synctest.Wait()
		kit.Equal(t, "loads", c.Stats().Loads, uint64(len(keys)))
	})
}

// A load stays in flight until its hooks return. If each timeout ended all of those
// again, the work would grow with their product, and queue for the shards' locks.
func TestOverdueLoadIsEndedOnce(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		const n = 100
		counting, release := &countingClock{Clock: clock.New()}, make(chan struct{})
		defer close(release)
		c := build(t, b, func(_ context.Context, key int) (int, error) {
			if key >= n {
				<-release
			}
			return key, nil
		}, intOptions{Clock: counting, LoadTimeout: time.Second, OnRemove: func(int, int, cortado.Cause) { <-release }})
		for key := range n {
			c.Set(key, -1)
			spawn(t.Context(), func(ctx context.Context) (int, error) { return c.Refresh(ctx, key) })
		}
		var hung []*future.Future[int]
		for key := n; key < 2*n; key++ {
			kit.Advance(time.Millisecond)
			hung = append(hung, c.GetAsync(t.Context(), key))
		}
		counting.uses.Store(0)
		kit.Advance(time.Second)
		for _, f := range hung {
			kit.Fails(t, f, context.DeadlineExceeded)
		}
		if uses := counting.uses.Load(); uses > 20*n {
			t.Errorf("%d timeouts used the clock %d times", 2*n, uses)
		}
	})
}

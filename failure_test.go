package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestAllWaitersGetTheLoadersError(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		a, b := r.get("k"), r.GetAsync(t.Context(), "k")
		r.origin.Last().Fail(fmt.Errorf("fetching: %w", kit.ErrDown))
		kit.Fails(t, a, kit.ErrDown)
		kit.Fails(t, b, kit.ErrDown)
		kit.Equal(t, "Len", r.Len(), 0)
		kit.Equal(t, "errors reported though callers saw them", len(r.errs.Items()), 0)
	})
}

// The retry is made from a callback, which is the earliest that anybody can know.
func TestRetryStraightAfterAFailureLoadsAfresh(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		var retry *future.Future[int]
		r.GetAsync(t.Context(), "k").OnDone(func(int, error) { retry = r.GetAsync(t.Context(), "k") })
		r.origin.Last().Fail(kit.ErrDown)
		kit.Waits(t, retry)
		r.loads(2)
		r.origin.Last().Return(7)
		kit.Gives(t, retry, 7)
	})
}

func TestLateFailureLeavesANewerEntry(t *testing.T) {
	for _, failure := range []error{kit.ErrDown, cortado.ErrNotFound} {
		each(t, options{NotFoundTTL: time.Hour}, func(t *testing.T, r *rig) {
			old := r.get("k")
			r.Invalidate("k")
			r.get("k")
			r.origin.Calls()[1].Return(2)
			r.origin.Calls()[0].Fail(failure)
			kit.Fails(t, old, failure)
			r.has("k", 2)
		})
	}
}

func TestPanicAndGoexitBecomeErrorsAndFreeTheKey(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var calls atomic.Int32
		c := build(t, b, func(context.Context, string) (int, error) {
			switch calls.Add(1) {
			case 1:
				panic("boom")
			case 2:
				runtime.Goexit()
			}
			return 7, nil
		}, options{})

		_, err := c.Get(t.Context(), "k")
		var p *future.PanicError
		if !errors.As(err, &p) || p.Value != "boom" || !strings.Contains(string(p.Stack), "failure_test.go") {
			t.Fatalf("error = %v, want the panic's value and stack", err)
		}
		_, err = c.Get(t.Context(), "k")
		kit.Is(t, err, future.ErrGoexit)
		kit.Gives(t, c.GetAsync(t.Context(), "k"), 7)
	})
}

func TestPanicInAnOptionFailsOnlyItsLoad(t *testing.T) {
	for name, opts := range map[string]options{
		"Weigh":   {Weigh: func(string, int) int64 { panic(kit.ErrDown) }},
		"Tags":    {Tags: func(string, int) []string { panic(kit.ErrDown) }},
		"TTLFunc": {TTLFunc: func(string, int) time.Duration { panic(kit.ErrDown) }},
		"TraceLoad": {TraceLoad: func(ctx context.Context) (context.Context, func(error)) {
			return ctx, func(error) { panic(kit.ErrDown) }
		}},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, opts, func(t *testing.T, r *rig) {
				f := r.get("k")
				r.origin.Last().Return(1)
				kit.Fails(t, f, kit.ErrDown)
				kit.Equal(t, "loads in flight", r.Stats().InFlight, 0)
			})
		})
	}
}

func TestLoadTimeoutFreesAKeyWhoseLoaderIgnoresIt(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		release := make(chan struct{})
		var contexts kit.Log[context.Context]
		c := build(t, b, func(ctx context.Context, _ string) (int, error) {
			contexts.Add(ctx)
			if len(contexts.Items()) > 2 {
				return 2, nil
			}
			<-release
			return 1, nil
		}, options{})

		began := time.Now()
		first := c.GetAsync(t.Context(), "k")
		kit.Advance(time.Second)
		later := c.GetAsync(t.Context(), "later")
		ctx := contexts.Items()[0]
		derived, cancel := context.WithCancel(ctx)
		defer cancel()
		deadline, _ := ctx.Deadline()
		kit.Equal(t, "deadline", deadline.Sub(began), time.Minute)

		kit.Advance(59*time.Second - 1)
		kit.Waits(t, first)
		kit.Advance(1)
		kit.Fails(t, first, context.DeadlineExceeded)
		kit.Is(t, derived.Err(), context.DeadlineExceeded)
		kit.Waits(t, later)
		kit.Advance(time.Second)
		kit.Fails(t, later, context.DeadlineExceeded)

		kit.Gives(t, c.GetAsync(t.Context(), "k"), 2)
		close(release)
		kit.Advance(0)
		kit.Gives(t, c.GetAsync(t.Context(), "k"), 2)
	})
}

func TestRevokedLoadStillTimesOut(t *testing.T) {
	each(t, options{LoadTimeout: time.Second}, func(t *testing.T, r *rig) {
		f := r.get("k")
		r.Set("k", 2)
		kit.Advance(time.Second)
		kit.Fails(t, f, context.DeadlineExceeded)
		r.has("k", 2)
	})
}

func TestNegativeLoadTimeoutMeansNone(t *testing.T) {
	each(t, options{LoadTimeout: -1}, func(t *testing.T, r *rig) {
		f := r.get("k")
		kit.Advance(time.Hour)
		_, limited := r.origin.Last().Ctx.Deadline()
		kit.Equal(t, "has a deadline", limited, false)
		r.origin.Last().Return(7)
		kit.Gives(t, f, 7)
	})
}

func TestFailureThatEveryCallerLeftIsReported(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		r.get("blocking").Interrupt(nil)
		r.GetAsync(t.Context(), "async").Interrupt(nil)
		for _, call := range r.origin.Calls() {
			call.Fail(kit.ErrDown)
		}
		var keys []string
		for _, err := range r.errs.Items() {
			kit.Is(t, err, kit.ErrDown)
			var failed *cortado.LoadError[string]
			kit.As(t, err, &failed)
			keys = append(keys, failed.Key)
		}
		kit.Equal(t, "keys reported", fmt.Sprint(keys), "[blocking async]")
	})
}

func TestPanicNeverMeansAbsent(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		load := func(context.Context, string) (int, error) { panic(cortado.ErrNotFound) }
		loadAll := func(context.Context, []string) (map[string]int, error) { panic(cortado.ErrNotFound) }
		for _, opts := range []options{{}, {LoadAll: loadAll}} {
			_, err := build(t, b, load, opts).GetAll(t.Context(), []string{"k"})
			if !errors.As(err, new(*future.PanicError)) {
				t.Fatalf("error = %v, want the panic", err)
			}
		}
	})
}

// The loader's answer and the timeout come due together, and either may win.
func TestNotFoundAtTheDeadlineIsOneThingOrTheOther(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, func(context.Context, string) (int, error) {
			time.Sleep(time.Minute)
			return 0, cortado.ErrNotFound
		}, options{})
		for range 50 {
			c.Set("k", 1)
			_, err := c.Refresh(t.Context(), "k")
			_, kept := c.GetIfPresent("k")
			kit.Equal(t, fmt.Sprintf("kept after %q", err), kept, !errors.Is(err, cortado.ErrNotFound))
		}
		kit.Advance(time.Minute)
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

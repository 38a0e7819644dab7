package future

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	errBoom = errors.New("boom")
	errStop = errors.New("stop")
)

func pending() (*Promise[int], *Future[int]) {
	p := new(Promise[int])
	return p, p.Future()
}

func wantValue[V comparable](t *testing.T, f *Future[V], want V) {
	t.Helper()
	if got, settled, err := f.Poll(); !settled || err != nil || got != want {
		t.Errorf("Poll() = %v, %t, %v; want the value %v", got, settled, err, want)
	}
}

func wantError[V any](t *testing.T, f *Future[V], want error) {
	t.Helper()
	if got, settled, err := f.Poll(); !settled || !errors.Is(err, want) {
		t.Errorf("Poll() = %v, %t, %v; want the error %v", got, settled, err, want)
	}
}

func wantPending[V any](t *testing.T, f *Future[V]) {
	t.Helper()
	if got, settled, err := f.Poll(); settled || err != nil {
		t.Errorf("Poll() = %v, %t, %v; want it pending", got, settled, err)
	}
}

func wantNothingAttached(t *testing.T, f *Future[int]) {
	t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ties != nil && f.ties.callbacks != nil {
		t.Error("a callback is still attached")
	}
}

// captureLog returns what the default logger writes until the test ends.
func captureLog(t *testing.T) *strings.Builder {
	logger, writer, flags := slog.Default(), log.Writer(), log.Flags()
	t.Cleanup(func() {
		slog.SetDefault(logger)
		log.SetOutput(writer)
		log.SetFlags(flags)
	})
	logged := new(strings.Builder)
	slog.SetDefault(slog.New(slog.NewTextHandler(logged, nil)))
	return logged
}

// together runs each function on a goroutine of its own, and waits for them all.
func together(fns ...func()) {
	var wg sync.WaitGroup
	for _, fn := range fns {
		wg.Go(fn)
	}
	wg.Wait()
}

func TestSettlesOnce(t *testing.T) {
	p, f := pending()
	wantPending(t, f)
	if !p.Resolve(1) {
		t.Error("the first Resolve lost")
	}
	if p.Resolve(2) || p.Reject(errBoom) || f.Interrupt(errStop) {
		t.Error("a later result won")
	}
	wantValue(t, f, 1)
}

func TestFailureHasNoValue(t *testing.T) {
	p, f := pending()
	p.Settle(7, errBoom)
	if got, err := f.Await(t.Context()); got != 0 || !errors.Is(err, errBoom) {
		t.Errorf("Await() = %d, %v; want 0, boom", got, err)
	}
}

func TestEveryoneSeesTheOneWinnerOfARace(t *testing.T) {
	type result struct {
		value int
		err   error
	}
	for range 1000 {
		p, f := pending()
		winners, seen := make(chan result, 4), make(chan result, 6)
		report := func(won bool, r result) {
			if won {
				winners <- r
			}
		}
		see := func(value int, err error) { seen <- result{value, err} }
		var stops atomic.Int32
		p.OnInterrupt(func(error) { stops.Add(1) })
		together(
			func() { see(f.Await(t.Context())) },
			func() { f.OnDone(see) },
			func() { report(p.Resolve(1), result{value: 1}) },
			func() { report(p.Resolve(2), result{value: 2}) },
			func() { see(f.Detach(t.Context()).Await(t.Context())) },
			func() { report(p.Reject(errBoom), result{err: errBoom}) },
			func() {
				<-f.Done()
				value, _, err := f.Poll()
				see(value, err)
			},
			func() { report(f.Interrupt(errStop), result{err: errStop}) },
		)
		if len(winners) != 1 || len(seen) != 4 {
			t.Fatalf("%d results won and %d were seen, want 1 and 4", len(winners), len(seen))
		}
		want := <-winners
		for range 4 {
			if got := <-seen; got != want {
				t.Fatalf("saw %v, but %v won", got, want)
			}
		}
		if n := stops.Load(); n > 1 || (n == 1) != errors.Is(want.err, errStop) {
			t.Fatalf("the work was stopped %d times, and %v won", n, want)
		}
	}
}

func TestGivingUpAffectsNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := pending()
		time.AfterFunc(time.Minute, func() { p.Resolve(1) })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := f.Await(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Await returned %v, want the context's error", err)
		}
		wantPending(t, f)
		for _, ctx := range []context.Context{t.Context(), ctx} { // a ready result beats an ended context
			if got, err := f.Await(ctx); got != 1 || err != nil {
				t.Errorf("Await() = %d, %v; want 1", got, err)
			}
		}
	})
}

func TestDoneClosesOnSettling(t *testing.T) {
	p, f := pending()
	early := f.Done()
	select {
	case <-early:
		t.Error("Done is closed while pending")
	default:
	}
	p.Resolve(1)
	for i, done := range []<-chan struct{}{early, f.Done(), Resolved(1).Done(), Failed[int](errBoom).Done()} {
		select {
		case <-done:
		default:
			t.Errorf("channel %d is open", i)
		}
	}
}

func TestGo(t *testing.T) {
	type key struct{}
	var inner context.Context
	f := Go(context.WithValue(t.Context(), key{}, 7), func(ctx context.Context) (int, error) {
		inner = ctx
		return ctx.Value(key{}).(int), nil
	})
	<-f.Done()
	wantValue(t, f, 7)
	<-inner.Done() // or the context would stay attached to its parent
}

func TestGoTurnsAPanicIntoAnError(t *testing.T) {
	_, err := Go(t.Context(), func(context.Context) (int, error) { panic(errBoom) }).Await(t.Context())
	var p *PanicError
	if !errors.As(err, &p) || p.Value != any(errBoom) || !errors.Is(err, errBoom) || !strings.Contains(string(p.Stack), t.Name()) {
		t.Errorf("got %v, want a PanicError with the value and the stack", err)
	}
}

func TestGoTurnsGoexitIntoAnError(t *testing.T) {
	f := Go(t.Context(), func(context.Context) (int, error) {
		runtime.Goexit()
		return 1, nil
	})
	<-f.Done()
	wantError(t, f, ErrGoexit)
}

func TestInterruptCancelsGo(t *testing.T) {
	cause := make(chan error)
	f := Go(t.Context(), func(ctx context.Context) (int, error) {
		<-ctx.Done()
		cause <- context.Cause(ctx)
		return 1, nil
	})
	f.Interrupt(errStop) // the work cannot end yet, so this must not wait for it
	if err := <-cause; !errors.Is(err, errStop) {
		t.Errorf("the context's cause is %v, want stop", err)
	}
	wantError(t, f, errStop)
}

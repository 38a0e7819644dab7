package future

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestInterruptStopsTheWorkOnce(t *testing.T) {
	for cause, want := range map[error]error{errStop: errStop, nil: context.Canceled} {
		p, f := pending()
		var causes []error
		p.OnInterrupt(func(error) { t.Error("a replaced function was called") })
		p.OnInterrupt(func(cause error) { causes = append(causes, cause) })
		if !f.Interrupt(cause) || f.Interrupt(errBoom) || p.Resolve(1) {
			t.Error("the first interrupt was not the only winner")
		}
		wantError(t, f, want)
		if !slices.Equal(causes, []error{want}) {
			t.Errorf("the work was stopped with %v, want %v once", causes, want)
		}
	}
}

func TestInterruptReachesEverybodyWhoSharesTheWork(t *testing.T) {
	p, shared := pending()
	_, other := pending()
	stops := 0
	p.OnInterrupt(func(error) { stops++ })
	sibling := Map(shared, increment)
	recovered := Recover(shared, func(error) (int, error) {
		t.Error("Recover ran on the interrupted path")
		return 0, nil
	})
	out := All(recovered, Any(shared, other), Resolved(1))
	out.Interrupt(errStop)
	wantError(t, out, errStop)
	for _, f := range []*Future[int]{shared, other, sibling, recovered} {
		wantError(t, f, errStop)
	}
	if stops != 1 {
		t.Errorf("the work was stopped %d times", stops)
	}
}

func TestInterruptFollowsThen(t *testing.T) {
	for _, duringFn := range []bool{false, true} {
		p, first := pending()
		_, second := pending()
		var out *Future[int]
		out = Then(first, func(int) *Future[int] {
			if duringFn {
				out.Interrupt(errStop)
			}
			return second
		})
		p.Resolve(1)
		out.Interrupt(errStop)
		wantValue(t, first, 1)
		wantError(t, second, errStop)
		wantError(t, out, errStop)
	}
}

func TestInterruptRacingThenLeavesNoWorkRunning(t *testing.T) {
	for range 2000 {
		p, first := pending()
		var second *Future[int]
		out := Then(first, func(int) *Future[int] {
			_, second = pending()
			return second
		})
		together(func() { p.Resolve(1) }, func() { out.Interrupt(errStop) })
		wantError(t, out, errStop)
		if second != nil {
			wantError(t, second, errStop)
		}
	}
}

// Work that is told to stop often answers at once, which must not wake anybody
// while other work is still on offer.
func TestInterruptTellsEverySourceBeforeAnyWaiterWakes(t *testing.T) {
	a, fa := pending()
	b, fb := pending()
	out := Any(fa, fb)
	stops := 0
	for _, p := range []*Promise[int]{a, b} {
		p.OnInterrupt(func(error) {
			stops++
			if p.Reject(errBoom) {
				t.Error("an answer beat the interrupt")
			}
			for _, f := range []*Future[int]{fa, fb, out} {
				wantPending(t, f)
			}
		})
	}
	out.Interrupt(errStop)
	for _, f := range []*Future[int]{fa, fb, out} {
		wantError(t, f, errStop)
	}
	if stops != 2 {
		t.Errorf("%d sources were told, want 2", stops)
	}
}

func TestInterruptRunsCallbacksFromTheSourceOutwards(t *testing.T) {
	_, f := pending()
	var order []int
	for i := range 3 {
		f = Map(f, increment)
		f.OnDone(func(int, error) { order = append(order, i) })
	}
	f.Interrupt(errStop)
	if !slices.Equal(order, []int{0, 1, 2}) {
		t.Errorf("callbacks ran in the order %v", order)
	}
}

func TestFaultyStopFunctionStrandsNobody(t *testing.T) {
	for text, fault := range faults {
		t.Run(text, func(t *testing.T) {
			logged := captureLog(t)
			a, fa := pending()
			b, fb := pending()
			stopped := false
			a.OnInterrupt(func(error) { fault() })
			b.OnInterrupt(func(error) { stopped = true })
			out := Any(fa, fb)
			together(func() { out.Interrupt(errStop) })
			for _, f := range []*Future[int]{fa, fb, out} {
				wantError(t, f, errStop)
			}
			if !stopped || !strings.Contains(logged.String(), text) {
				t.Errorf("the other work stopped: %t; the log has %q", stopped, logged)
			}
		})
	}
}

func TestDetachedHandleFailsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := pending()
		ctx, cancel := context.WithCancelCause(t.Context())
		cancelled, interrupted := f.Detach(ctx), f.Detach(t.Context())
		cancel(errBoom)
		Map(interrupted, increment).Interrupt(errStop)
		synctest.Wait()
		wantError(t, cancelled, errBoom)
		wantError(t, interrupted, errStop)
		wantPending(t, f)
		wantNothingAttached(t, f)

		patient := f.Detach(t.Context())
		p.Resolve(1)
		wantValue(t, patient, 1)
		wantValue(t, f.Detach(ctx), 1) // a ready result beats an ended context
	})
}

func TestDetachPassesOnAFailure(t *testing.T) {
	p, f := pending()
	handle := f.Detach(t.Context())
	p.Reject(errBoom)
	wantError(t, handle, errBoom)
}

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAMillionWaitersLeaveNothingBehind(t *testing.T) {
	slow.WithoutRace(t)
	const waiters = 1_000_000
	synctest.Test(t, func(t *testing.T) { // the bubble fails if a goroutine is left
		_, hung := pending()
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		before := liveHeap()
		for i := range waiters {
			var err error
			switch i % 10 {
			case 0:
				_, err = hung.Detach(ended).Await(t.Context())
			case 1:
				handle := hung.Detach(t.Context()) // a context that outlives it
				handle.Interrupt(nil)
				_, _, err = handle.Poll()
			case 2, 3:
				hung.OnDone(func(int, error) {})()
				continue
			default:
				_, err = hung.Await(ended)
			}
			if !errors.Is(err, context.Canceled) {
				t.Fatalf("waiter %d got %v", i, err)
			}
		}
		synctest.Wait()
		if grown := liveHeap() - before; grown > waiters/2 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		wantPending(t, hung)
		wantNothingAttached(t, hung)
	})
}

func TestBindInterruptsWhenTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, errStop)
		defer cancel()
		_, work := pending()
		out := Map(work, increment)
		if out.Bind(ctx) != out {
			t.Error("Bind returned another future")
		}
		synctest.Wait()
		wantPending(t, out)
		<-out.Done()
		wantError(t, work, errStop)
		wantError(t, out, errStop)
		wantError(t, out, context.DeadlineExceeded)
		wantValue(t, Resolved(1).Bind(ctx), 1)
	})
}

func TestBindGivesAPlainCancellationUnwrapped(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, f := pending()
	if _, err := f.Bind(ctx).Await(t.Context()); err != context.Canceled { //nolint:errorlint // identity is the point
		t.Errorf("got %v, want context.Canceled itself", err)
	}
}

func TestBindToAnEndlessContextAttachesNothing(t *testing.T) {
	_, f := pending()
	wantNothingAttached(t, f.Bind(context.Background()))
}

package refresh_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type options = refresh.Options[int]

// A rig is a Value with a period of one minute, whose loads the test answers by hand.
type rig struct {
	*refresh.Value[int]
	kit.Origin[int, int]
	errs kit.Log[error]
}

func run(t *testing.T, opts options, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := new(rig)
		opts.OnError = r.errs.Add
		var err error
		r.Value, err = refresh.Every(time.Minute, func(ctx context.Context) (int, error) { return r.Load(ctx, 0) }, opts)
		kit.Is(t, err, nil)
		defer r.Close()
		test(t, r)
	})
}

func (r *rig) get() *future.Future[int] {
	defer synctest.Wait()
	return future.Go(context.Background(), r.Get)
}

// load makes a read, and answers the load that it starts or joins.
func (r *rig) load(value int) {
	r.get()
	r.Last().Return(value)
}

func TestEveryIsLazyAndLoadsOnceAtATime(t *testing.T) {
	run(t, options{}, func(t *testing.T, r *rig) {
		kit.Advance(time.Hour)
		kit.Equal(t, "loads", r.Count(), 0)
		leaver, stayer := r.get(), r.get()
		leaver.Interrupt(nil)
		r.Last().Return(1)
		kit.Gives(t, stayer, 1)

		kit.Advance(time.Minute - 1)
		kit.Gives(t, r.get(), 1)
		kit.Advance(1)
		kit.Equal(t, "loads", r.Count(), 1)
		kit.Waits(t, r.get())
	})
}

func TestEveryDoesNotCacheAFailure(t *testing.T) {
	run(t, options{}, func(t *testing.T, r *rig) {
		for value := range 2 { // with no value yet, and with an expired one
			for range 2 {
				f := r.get()
				r.Last().Fail(kit.ErrDown)
				kit.Fails(t, f, kit.ErrDown)
			}
			r.load(value)
			kit.Gives(t, r.get(), value)
			kit.Advance(time.Minute)
		}
		kit.Equal(t, "loads", r.Count(), 6)
	})
}

func TestEveryStaleIfError(t *testing.T) {
	run(t, options{StaleIfError: true}, func(t *testing.T, r *rig) {
		r.load(1)
		kit.Advance(time.Hour)
		f := r.get()
		kit.Waits(t, f)
		r.Last().Fail(kit.ErrDown)
		kit.Gives(t, f, 1)
		kit.Gives(t, future.Go(t.Context(), r.Lookup), memoize.Answer[int]{Value: 1, Source: memoize.Stale, Age: time.Hour, Err: kit.ErrDown})
		kit.Is(t, r.errs.Items()[0], kit.ErrDown)
		kit.Advance(time.Second)
		r.load(2)
		kit.Gives(t, r.get(), 2)
	})
}

func TestEveryStaleWhileReloading(t *testing.T) {
	run(t, options{StaleWhileReloading: true}, func(t *testing.T, r *rig) {
		r.load(1)
		kit.Advance(time.Hour)
		kit.Gives(t, r.get(), 1)
		kit.Gives(t, r.get(), 1)
		kit.Equal(t, "loads", r.Count(), 2)
		r.Last().Return(2)
		kit.Gives(t, r.get(), 2)
	})
}

func TestEveryBackgroundReloadsUnreadAndRetries(t *testing.T) {
	run(t, options{Background: true}, func(t *testing.T, r *rig) {
		r.Last().Fail(kit.ErrDown)
		kit.Advance(time.Second)
		r.Last().Return(1)
		kit.Advance(time.Minute)
		kit.Gives(t, r.get(), 1)
		r.Last().Fail(kit.ErrDown)
		kit.Equal(t, "errors", len(r.errs.Items()), 2)
		kit.Advance(time.Second)
		r.Last().Return(2)
		kit.Gives(t, r.get(), 2)

		kit.Is(t, r.Close(), nil)
		kit.Advance(time.Hour)
		kit.Equal(t, "loads", r.Count(), 4)
		kit.Fails(t, r.get(), refresh.ErrClosed)
	})
}

func TestEveryJitterSpreadsReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var times kit.Log[time.Time]
		v, err := refresh.Every(time.Minute, func(context.Context) (int, error) {
			times.Add(time.Now())
			return 0, nil
		}, options{Background: true, Jitter: 0.5})
		kit.Is(t, err, nil)
		defer v.Close()
		kit.Advance(time.Hour)
		gaps := map[time.Duration]bool{}
		for i, at := range times.Items()[1:] {
			gap := at.Sub(times.Items()[i])
			kit.AtLeast(t, "gap", gap, 30*time.Second)
			kit.AtMost(t, "gap", gap, time.Minute)
			gaps[gap] = true
		}
		kit.AtLeast(t, "different gaps", len(gaps), 51)
	})
}

func TestEveryRefreshForcesAReload(t *testing.T) {
	run(t, options{}, func(t *testing.T, r *rig) {
		r.load(1)
		forced := future.Go(t.Context(), r.Refresh)
		kit.Gives(t, r.get(), 1)
		r.Last().Return(2)
		kit.Gives(t, forced, 2)
		kit.Gives(t, r.get(), 2)
	})
}

func TestEveryNotifiesOnChange(t *testing.T) {
	var changes kit.Log[int]
	run(t, options{OnChange: func(value int) {
		changes.Add(value)
		if value == 2 {
			panic(kit.ErrDown)
		}
	}}, func(t *testing.T, r *rig) {
		for _, value := range []int{1, 1, 2, 2, 1} {
			r.load(value)
			kit.Advance(time.Minute)
		}
		kit.Equal(t, "changes", fmt.Sprint(changes.Items()), "[1 2 1]")
		kit.Is(t, r.errs.Items()[0], kit.ErrDown)
	})
}

func TestEveryOnAMockClock(t *testing.T) {
	mock := clock.NewMock()
	run(t, options{Clock: mock, Background: true}, func(t *testing.T, r *rig) {
		r.Last().Return(1)
		mock.Add(time.Minute)
		r.Last().Return(2)
		kit.Gives(t, r.get(), 2)
	})
}

func TestFreshReadAllocatesNothing(t *testing.T) {
	for _, opts := range []options{{}, {StaleIfError: true}, {StaleWhileReloading: true}, {Background: true}} {
		run(t, opts, func(t *testing.T, r *rig) {
			r.load(1)
			ctx := t.Context()
			kit.Equal(t, "allocations", testing.AllocsPerRun(100, func() { _, _ = r.Get(ctx) }), 0)
		})
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	load := func(context.Context) (int, error) { return 0, nil }
	parse := func([]byte) (int, error) { return 0, nil }
	failure := func(_ *refresh.Value[int], err error) error { return err }
	for name, err := range map[string]error{
		"period":      failure(refresh.Every(0, load, options{})),
		"load":        failure(refresh.Every(1, nil, options{})),
		"Jitter":      failure(refresh.Every(1, load, options{Background: true, Jitter: 1})),
		"Background":  failure(refresh.Every(1, load, options{Jitter: 0.1})),
		"OnChange":    failure(refresh.Every(1, load, options{Equal: func(a, b int) bool { return a == b }})),
		"Backoff.Min": failure(refresh.Every(1, load, options{Background: true, Backoff: refresh.Backoff{Min: 2, Max: 1}})),
		"path":        failure(refresh.File(1, "", parse, options{})),
		"parse":       failure(refresh.File(1, "x", nil, options{})),
	} {
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("error = %v, want one that names %s", err, name)
		}
	}
}

func BenchmarkFreshRead(b *testing.B) {
	b.Run("clock", func(b *testing.B) {
		for began := time.Now(); b.Loop(); {
			_ = time.Since(began)
		}
	})
	b.Run("Value", func(b *testing.B) {
		v, err := refresh.Every(time.Hour, func(context.Context) (int, error) { return 1, nil }, options{})
		kit.Is(b, err, nil)
		defer v.Close()
		b.ReportAllocs()
		for ctx := b.Context(); b.Loop(); {
			_, _ = v.Get(ctx)
		}
	})
}

func TestEveryBacksOffAfterATimeoutOnAMockClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mock := clock.NewMock()
		var origin kit.Origin[struct{}, int]
		v, err := refresh.Every(time.Second, func(ctx context.Context) (int, error) { return origin.Load(ctx, struct{}{}) },
			refresh.Options[int]{Background: true, Backoff: refresh.Backoff{Min: time.Hour}, Clock: mock, OnError: func(error) {}})
		kit.Is(t, err, nil)
		defer v.Close()
		mock.Add(time.Minute) // the period ends, and then the load times out
		kit.Equal(t, "loads", origin.Count(), 1)
		mock.Add(time.Hour)
		kit.Equal(t, "loads", origin.Count(), 2)
	})
}

func TestDroppedValueIsCollected(t *testing.T) {
	kit.Collected(t, func() *[64]byte {
		v, err := refresh.Every(time.Hour, func(context.Context) (*[64]byte, error) { return new([64]byte), nil },
			refresh.Options[*[64]byte]{Background: true, OnChange: func(*[64]byte) {}})
		kit.Is(t, err, nil)
		value, _ := v.Get(t.Context())
		return value
	})
}

func TestGetAsyncIsTheCallersOwn(t *testing.T) {
	run(t, options{}, func(t *testing.T, r *rig) {
		left, stayed := r.GetAsync(t.Context()), r.GetAsync(t.Context())
		left.Interrupt(kit.ErrDown)
		r.Last().Return(7)
		kit.Fails(t, left, kit.ErrDown)
		kit.Gives(t, stayed, 7)
	})
}

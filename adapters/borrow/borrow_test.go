package borrow_test

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/borrow"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var background = context.Background()

// A file counts how often it is closed.
type file struct{ closes atomic.Int64 }

type options = borrow.Options[float64, *file]

// A fixture is a cache of files. The hooks may be set before its first use.
type fixture struct {
	*borrow.Cache[float64, *file]
	t       *testing.T
	opened  kit.Log[*file]
	errs    kit.Log[error]
	onOpen  func(context.Context, float64) error
	onClose func(*file) error
}

func newFixture(t *testing.T, opts options) *fixture {
	x := &fixture{t: t, onOpen: func(context.Context, float64) error { return nil }, onClose: func(*file) error { return nil }}
	if opts.OnError == nil {
		opts.OnError = x.errs.Add
	}
	var err error
	x.Cache, err = borrow.New(func(ctx context.Context, key float64) (*file, error) {
		if err := x.onOpen(ctx, key); err != nil {
			return nil, err
		}
		f := new(file)
		x.opened.Add(f)
		return f, nil
	}, func(f *file) error {
		f.closes.Add(1)
		return x.onClose(f)
	}, opts)
	kit.Is(t, err, nil)
	return x
}

// inBubble runs test on a mock clock, and then checks that every file ends up closed once.
func inBubble(t *testing.T, opts options, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixture(t, opts)
		test(t, x)
		kit.Is(t, x.Close(), nil)
		kit.Advance(time.Hour)
		x.allClosedOnce()
	})
}

func (x *fixture) allClosedOnce() {
	x.t.Helper()
	for _, f := range x.opened.Items() {
		kit.Equal(x.t, "closes in the end", f.closes.Load(), 1)
	}
}

// opensTake makes each open take d, whatever its context says.
func (x *fixture) opensTake(d time.Duration) {
	x.onOpen = func(context.Context, float64) error {
		time.Sleep(d)
		return nil
	}
}

func (x *fixture) get(key float64) (*file, func()) {
	x.t.Helper()
	f, release, err := x.Get(background, key)
	kit.Is(x.t, err, nil)
	return f, release
}

// use borrows key's file on another goroutine, and gives it back at once.
func (x *fixture) use(ctx context.Context, key float64) *future.Future[*file] {
	return future.Go(background, func(context.Context) (*file, error) {
		f, release, err := x.Get(ctx, key)
		defer release()
		if err == nil && f.closes.Load() != 0 {
			err = errors.New("got a closed file")
		}
		return f, err
	})
}

func TestValueIsClosedAfterItLeavesAndItsLastBorrowerReleasesIt(t *testing.T) {
	for name, way := range map[string]struct {
		opts   options
		remove func(*fixture)
	}{
		"Invalidate": {options{}, func(x *fixture) { x.Invalidate(1) }},
		"Close":      {options{}, func(x *fixture) { kit.Is(x.t, x.Close(), nil) }},
		"TTL":        {options{TTL: time.Second}, func(*fixture) { kit.Advance(2 * time.Second) }},
		"IdleTTL":    {options{IdleTTL: time.Second}, func(*fixture) { kit.Advance(2 * time.Second) }},
		"eviction": {options{Capacity: 1}, func(x *fixture) {
			_, release := x.get(2)
			release()
		}},
	} {
		t.Run(name+" while borrowed", func(t *testing.T) {
			inBubble(t, way.opts, func(t *testing.T, x *fixture) {
				f, first := x.get(1)
				same, second := x.get(1)
				kit.Equal(t, "the second borrower's file", same, f)
				way.remove(x)
				first()
				first()
				kit.Equal(t, "closes with a borrower left", f.closes.Load(), 0)
				second()
				kit.Equal(t, "closes", f.closes.Load(), 1)
				second()
			})
		})
		t.Run(name+" while idle", func(t *testing.T) {
			inBubble(t, way.opts, func(t *testing.T, x *fixture) {
				f, release := x.get(1)
				release()
				release()
				kit.Equal(t, "closes while cached", f.closes.Load(), 0)
				way.remove(x)
				kit.Equal(t, "closes", f.closes.Load(), 1)
			})
		})
	}
}

func TestValueThatNobodyReceivesIsClosed(t *testing.T) {
	for name, way := range map[string]struct {
		abandon func(x *fixture, leave func())
		want    error
	}{
		"timed out":      {func(*fixture, func()) { kit.Advance(time.Second) }, context.DeadlineExceeded},
		"outlived Close": {func(x *fixture, _ func()) { kit.Is(x.t, x.Close(), nil) }, memoize.ErrClosed},
		"overtaken and left": {func(x *fixture, leave func()) {
			x.Invalidate(1)
			leave()
		}, context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, options{LoadTimeout: time.Second}, func(t *testing.T, x *fixture) {
				x.opensTake(2 * time.Second)
				ctx, leave := context.WithCancel(background)
				defer leave()
				callers := []*future.Future[*file]{x.use(ctx, 1), x.use(ctx, 1)}
				synctest.Wait()
				way.abandon(x, leave)
				for _, caller := range callers {
					kit.Fails(t, caller, way.want)
				}
				kit.Advance(2 * time.Second)
				kit.Equal(t, "opens", len(x.opened.Items()), 1)
				x.allClosedOnce()
			})
		})
	}
}

func TestOpenThatLostItsCallersIsCached(t *testing.T) {
	inBubble(t, options{}, func(t *testing.T, x *fixture) {
		x.opensTake(time.Second)
		ctx, cancel := context.WithTimeout(background, time.Millisecond)
		defer cancel()
		caller := x.use(ctx, 1)
		kit.Advance(time.Second)
		kit.Fails(t, caller, context.DeadlineExceeded)
		kit.Gives(t, x.use(background, 1), x.opened.Items()[0])
	})
}

func TestEveryWaiterGetsTheValueOfAnOvertakenOpen(t *testing.T) {
	inBubble(t, options{}, func(t *testing.T, x *fixture) {
		x.opensTake(time.Second)
		ctx, leave := context.WithCancel(background)
		x.use(ctx, 1)
		synctest.Wait()
		var waiters []*future.Future[*file]
		for range 200 {
			waiters = append(waiters, x.use(background, 1))
		}
		kit.Advance(time.Second / 2)
		leave()
		x.Invalidate(1)
		later := x.use(background, 1)
		kit.Advance(time.Second / 2)
		for _, waiter := range waiters {
			kit.Gives(t, waiter, x.opened.Items()[0])
		}
		x.allClosedOnce()
		kit.Advance(time.Second / 2)
		kit.Gives(t, later, x.opened.Items()[1])
	})
}

func TestKeyThatCannotBeStoredIsLentAndClosed(t *testing.T) {
	inBubble(t, options{}, func(t *testing.T, x *fixture) {
		f, release := x.get(math.NaN())
		kit.Equal(t, "closes while borrowed", f.closes.Load(), 0)
		release()
		kit.Equal(t, "closes", f.closes.Load(), 1)
	})
}

func TestEachOpenOfTheSameValueHasItsClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var opens atomic.Int64
		shared := new(file)
		c, err := borrow.New(func(context.Context, float64) (*file, error) {
			opens.Add(1)
			return shared, nil
		}, func(f *file) error {
			f.closes.Add(1)
			return nil
		}, options{TTL: time.Second})
		kit.Is(t, err, nil)
		for _, key := range []float64{1, 1, 2, 1} {
			_, release, err := c.Get(background, key)
			kit.Is(t, err, nil)
			release()
			time.Sleep(time.Second) // so the next open replaces it, or races with its removal
		}
		kit.Is(t, c.Close(), nil)
		synctest.Wait()
		kit.Equal(t, "opens", opens.Load(), 4)
		kit.Equal(t, "closes", shared.closes.Load(), 4)
	})
}

func TestFailedOpenIsNeitherClosedNorRemembered(t *testing.T) {
	inBubble(t, options{}, func(t *testing.T, x *fixture) {
		x.onOpen = func(_ context.Context, key float64) error {
			if key == 1 {
				return kit.ErrDown
			}
			panic(kit.ErrDown)
		}
		kit.Fails(t, x.use(background, 1), kit.ErrDown)
		kit.Fails(t, x.use(background, 2), kit.ErrDown)
		x.opensTake(0)
		for _, key := range []float64{1, 2} {
			_, release := x.get(key)
			release()
		}
		kit.Is(t, x.Close(), nil)
		kit.Equal(t, "errors reported", len(x.errs.Items()), 0) // closing a nil file would be one
	})
}

func TestFailedOpenThatEveryCallerLeftIsReported(t *testing.T) {
	inBubble(t, options{}, func(t *testing.T, x *fixture) {
		x.onOpen = func(context.Context, float64) error {
			time.Sleep(time.Second)
			return kit.ErrDown
		}
		ctx, cancel := context.WithTimeout(background, time.Millisecond)
		defer cancel()
		x.use(ctx, 1)
		kit.Advance(time.Second)
		kit.Is(t, errors.Join(x.errs.Items()...), kit.ErrDown)
	})
}

func TestCloseThatFailsIsReportedAndStopsNoOther(t *testing.T) {
	for name, way := range map[string]struct {
		close func(*file) error
		want  error
	}{
		"error": {func(*file) error { return kit.ErrDown }, kit.ErrDown},
		"panic": {func(*file) error { panic(kit.ErrDown) }, kit.ErrDown},
		"Goexit": {func(*file) error {
			runtime.Goexit()
			return nil
		}, future.ErrGoexit},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, options{Capacity: 3}, func(t *testing.T, x *fixture) {
				x.onClose = way.close
				for key := range 4 {
					_, release := x.get(float64(key))
					release()
				}
				_, release := x.get(4)
				kit.Is(t, x.Close(), nil)
				release()
				kit.Equal(t, "errors reported", len(x.errs.Items()), 5)
				for _, err := range x.errs.Items() {
					kit.Is(t, err, way.want)
				}
			})
		})
	}
}

func TestFailedCloseIsLoggedIfOnErrorIsNilOrPanics(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	for _, onError := range []func(error){nil, func(error) { panic("broken hook") }} {
		var logged strings.Builder
		slog.SetDefault(slog.New(slog.NewTextHandler(&logged, nil)))
		c, err := borrow.New(func(context.Context, float64) (*file, error) { return new(file), nil },
			func(*file) error { return kit.ErrDown }, options{OnError: onError})
		kit.Is(t, err, nil)
		_, release, err := c.Get(background, 1)
		kit.Is(t, err, nil)
		release()
		kit.Is(t, c.Close(), nil)
		if want := "borrow: close: origin is down"; !strings.Contains(logged.String(), want) {
			t.Errorf("logged %q, want %q in it", logged.String(), want)
		}
	}
}

func TestSlowCloseHoldsAGetOnlyUntilItsTimeIsUp(t *testing.T) {
	inBubble(t, options{Capacity: 1, LoadTimeout: 2 * time.Second}, func(t *testing.T, x *fixture) {
		slow, release := x.get(1)
		release()
		x.onClose = func(f *file) error {
			if f == slow {
				time.Sleep(time.Minute)
			}
			return nil
		}
		patient := x.use(background, 2)
		kit.Waits(t, patient)
		kit.Gives(t, x.use(background, 2), x.opened.Items()[1])
		kit.Advance(2 * time.Second)
		kit.Gives(t, patient, x.opened.Items()[1])
	})
}

func TestOpenAndCloseMayCallTheCache(t *testing.T) {
	inBubble(t, options{Capacity: 1}, func(t *testing.T, x *fixture) {
		x.onOpen = func(ctx context.Context, key float64) error {
			if key == 0 {
				return nil
			}
			_, release, err := x.Get(ctx, math.Floor(key/2))
			release()
			return err
		}
		x.onClose = func(*file) error {
			x.Invalidate(0)
			return nil
		}
		began := time.Now()
		_, release := x.get(8)
		release()
		kit.Equal(t, "time taken", time.Since(began), 0)
		kit.Fails(t, x.use(background, -1), memoize.ErrCycle)
	})
}

func TestValueIsClosedByTheTimeThatCloseReturns(t *testing.T) {
	for range 500 {
		x := newFixture(t, options{})
		_, release := x.get(1)
		release()
		kit.Is(t, x.Close(), nil)
		x.allClosedOnce()
	}
}

func TestGetFinishesWithAnOpenValueHoweverFastValuesLeave(t *testing.T) {
	for name, opts := range map[string]options{
		"Capacity 1": {Capacity: 1},
		"TTL":        {TTL: 1},
		"IdleTTL":    {IdleTTL: 20 * time.Microsecond},
	} {
		t.Run(name, func(t *testing.T) {
			const callers, gets = 16, 150
			x := newFixture(t, opts)
			var crowd sync.WaitGroup
			for seed := range uint64(callers) {
				crowd.Go(func() {
					random := rand.New(rand.NewPCG(seed, 0))
					for range gets {
						f, release, err := x.Get(background, float64(random.IntN(8)))
						if random.IntN(4) == 0 {
							x.Invalidate(float64(random.IntN(8)))
							runtime.Gosched()
						}
						if err != nil || f.closes.Load() != 0 {
							t.Errorf("got %+v, %v; want an open file", f, err)
						}
						release()
					}
				})
			}
			crowd.Wait()
			kit.Is(t, x.Close(), nil)
			goleak.VerifyNone(t, goleak.IgnoreAnyFunction("testing.(*T).Run"))
			x.allClosedOnce()
			if opens := len(x.opened.Items()); opens > callers*gets {
				t.Errorf("%d opens for %d calls; want one each at most", opens, callers*gets)
			}
		})
	}
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	open := func(context.Context, float64) (*file, error) { return nil, nil }
	shut := func(*file) error { return nil }
	failure := func(_ *borrow.Cache[float64, *file], err error) error { return err }
	for want, err := range map[string]error{
		"open":     failure(borrow.New(nil, shut, options{})),
		"close":    failure(borrow.New(open, nil, options{})),
		"Capacity": failure(borrow.New(open, shut, options{Capacity: -1})),
		"TTL":      failure(borrow.New(open, shut, options{TTL: -1})),
		"IdleTTL":  failure(borrow.New(open, shut, options{IdleTTL: -1})),
	} {
		if err == nil || !strings.Contains(err.Error(), ": "+want+" must") {
			t.Errorf("error = %v, want one that names %s", err, want)
		}
	}
}

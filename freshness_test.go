package cortado_test

import (
	"bytes"
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

type answer = cortado.Answer[int]

var (
	ahead = options{TTL: time.Minute, RefreshAfter: 10 * time.Second, LoadTimeout: time.Hour}
	stale = options{TTL: time.Minute, StaleIfError: time.Hour, LoadTimeout: 2 * time.Hour}
)

// aged runs test on a cache where "k" has been 1 for the given time.
func aged(t *testing.T, opts options, age time.Duration, test func(*testing.T, *rig)) {
	each(t, opts, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(age)
		test(t, r)
	})
}

func TestRefreshAnswersAtOnceAndOutlivesItsRequest(t *testing.T) {
	aged(t, ahead, 10*time.Second-1, func(t *testing.T, r *rig) {
		kit.Gives(t, r.get("k"), 1)
		r.loads(0)
		kit.Advance(1)
		for range 5 {
			kit.Gives(t, r.get("k"), 1) // its context ends as it returns
		}
		r.loads(1)
		r.origin.Last().Return(2)
		kit.Gives(t, r.lookup("k"), answer{Value: 2, Source: cortado.Hit, ExpiresIn: time.Minute})
		r.loads(1)
		r.removals("k=1 replaced")
	})
}

func TestFailedRefreshKeepsTheValueAndBacksOff(t *testing.T) {
	opts := options{RefreshAfter: time.Minute, Backoff: cortado.Backoff{Min: time.Second, Max: 5 * time.Second}}
	aged(t, opts, time.Minute, func(t *testing.T, r *rig) {
		for i, wait := range []time.Duration{1, 2, 4, 5, 5} {
			kit.Gives(t, r.get("k"), 1)
			r.loads(i + 1)
			r.origin.Last().Fail(kit.ErrDown)
			kit.Is(t, r.errs.Items()[i], kit.ErrDown)
			kit.Advance(wait*time.Second - 1)
			kit.Gives(t, r.get("k"), 1)
			r.loads(i + 1)
			kit.Advance(1)
		}
		kit.Gives(t, r.lookup("k"), answer{Value: 1, Source: cortado.Hit, Age: 77 * time.Second, Err: kit.ErrDown, ExpiresIn: cortado.Forever})
		r.origin.Last().Return(2)
		kit.Gives(t, r.lookup("k"), answer{Value: 2, Source: cortado.Hit, ExpiresIn: cortado.Forever})
	})
}

func TestHungRefreshDoesNotHoldOffExpiry(t *testing.T) {
	aged(t, ahead, 10*time.Second, func(t *testing.T, r *rig) {
		r.get("k")
		kit.Advance(50 * time.Second)
		r.removals("k=1 expired")
		waiter := r.get("k")
		kit.Waits(t, waiter)
		r.loads(1)
		r.origin.Last().Return(2)
		kit.Gives(t, waiter, 2)
		r.has("k", 2)
	})
}

func TestRefreshDoesNotOverwriteAWrite(t *testing.T) {
	aged(t, ahead, 10*time.Second, func(t *testing.T, r *rig) {
		r.get("k")
		r.Set("k", 3)
		r.origin.Last().Return(2)
		r.has("k", 3)
		kit.Advance(10 * time.Second)
		r.get("k")
		r.Invalidate("k")
		r.origin.Last().Return(4)
		r.lacks("k")
	})
}

func TestRefreshThatFindsNothingRemovesTheValue(t *testing.T) {
	aged(t, ahead, 10*time.Second, func(t *testing.T, r *rig) {
		r.get("k")
		r.origin.Last().Fail(cortado.ErrNotFound)
		r.lacks("k")
		r.removals("k=1 invalidated")
	})
}

func TestReloadIsHandedTheOldValue(t *testing.T) {
	opts := options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Minute, MaxLoads: 1}
	opts.Reload = func(_ context.Context, _ string, old int) (int, error) { return old * 10, nil }
	aged(t, opts, time.Second, func(t *testing.T, r *rig) {
		kit.Gives(t, r.get("k"), 1)
		r.has("k", 10)
		kit.Advance(time.Minute)
		kit.Gives(t, r.get("k"), 100)
		r.loads(0)
		r.Invalidate("k")
		r.get("k")
		r.loads(1)
	})
}

func TestForcedRefreshBeginsAfterTheCall(t *testing.T) {
	aged(t, ahead, 10*time.Second, func(t *testing.T, r *rig) {
		force := func() *future.Future[int] {
			return spawn(t.Context(), func(ctx context.Context) (int, error) { return r.Refresh(ctx, "k") })
		}
		r.get("k")
		first, second := force(), force()
		r.loads(1)
		r.origin.Last().Return(2)
		kit.Gives(t, r.get("k"), 2)
		r.loads(2)
		r.origin.Last().Return(3)
		kit.Gives(t, first, 3)
		kit.Gives(t, second, 3)

		failed := force()
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, failed, kit.ErrDown)
		r.has("k", 3)
	})
}

func TestStaleAnswersEveryWaiterUntilItsWindowEnds(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		r.lacks("k")
		for round := range 6 {
			blocking, async, told := r.get("k"), r.GetAsync(t.Context(), "k"), r.lookup("k")
			kit.Waits(t, blocking)
			r.origin.Last().Fail(kit.ErrDown)
			want := answer{Value: 1, Source: cortado.Stale, Age: time.Duration(1+10*round) * time.Minute, Err: kit.ErrDown}
			kit.Gives(t, blocking, 1)
			kit.Gives(t, async, 1)
			kit.Gives(t, told, want)
			kit.Gives(t, r.lookup("k"), want) // backing off
			r.loads(round + 1)
			kit.Advance(10 * time.Minute)
		}
		r.removals("k=1 expired")
		late := r.get("k")
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, late, kit.ErrDown)
	})
}

func TestStaleWindowCanEndDuringTheReload(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		f := r.get("k")
		kit.Advance(time.Hour)
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, f, kit.ErrDown)
	})
}

func TestStaleNeverAnswersAfterInvalidate(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		before := r.get("k")
		r.Invalidate("k")
		after := r.get("k")
		for _, call := range r.origin.Calls() {
			call.Fail(kit.ErrDown)
		}
		kit.Fails(t, before, kit.ErrDown)
		kit.Fails(t, after, kit.ErrDown)
	})
}

func TestStaleNeverAnswersAfterNotFound(t *testing.T) {
	aged(t, stale, time.Minute, func(t *testing.T, r *rig) {
		for _, failure := range []error{cortado.ErrNotFound, kit.ErrDown} {
			f := r.get("k")
			r.origin.Last().Fail(failure)
			kit.Fails(t, f, failure)
		}
	})
}

func TestStaleCoversATimeoutButNotTheCallersOwn(t *testing.T) {
	aged(t, options{TTL: time.Minute, StaleIfError: time.Hour}, time.Minute, func(t *testing.T, r *rig) {
		hurried, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		quick, patient := r.getWith(hurried, "k"), r.get("k")
		kit.Advance(time.Minute)
		kit.Fails(t, quick, context.DeadlineExceeded)
		kit.Gives(t, patient, 1)
	})
}

func TestStaleIfSlowBoundsEachWait(t *testing.T) {
	opts := stale
	opts.StaleIfSlow = time.Second
	aged(t, opts, time.Minute, func(t *testing.T, r *rig) {
		slow, cold := r.lookup("k"), r.get("cold")
		kit.Advance(time.Second - 1)
		kit.Waits(t, slow)
		later := r.lookup("k")
		kit.Advance(1)
		kit.Gives(t, slow, answer{Value: 1, Source: cortado.Stale, Age: 61 * time.Second})
		kit.Waits(t, cold)
		r.origin.Calls()[0].Return(2)
		kit.Gives(t, later, answer{Value: 2, Source: cortado.Loaded, ExpiresIn: time.Minute})
		r.has("k", 2)
	})
}

func TestOutageOfTenTTLs(t *testing.T) {
	const ttl, keys = 10 * time.Second, 5
	for _, refreshAfter := range []time.Duration{0, ttl / 2} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			var version, failedCalls atomic.Int64
			version.Store(1)
			c := build(t, b, func(context.Context, int) (int, error) {
				time.Sleep(20 * time.Millisecond)
				if v := version.Load(); v > 0 {
					return int(v), nil
				}
				failedCalls.Add(1)
				return 0, kit.ErrDown
			}, intOptions{TTL: ttl, RefreshAfter: refreshAfter, StaleIfError: 12 * ttl, Backoff: cortado.Backoff{Min: time.Second, Max: ttl}})

			reading, stop := context.WithCancel(t.Context())
			var wg sync.WaitGroup
			for reader := range 4 * keys {
				wg.Go(func() {
					for ; reading.Err() == nil; time.Sleep(100 * time.Millisecond) {
						if _, err := c.Get(t.Context(), reader%keys); err != nil {
							t.Errorf("a reader saw %v", err)
						}
					}
				})
			}
			kit.Advance(time.Second)
			version.Store(0)
			kit.Advance(10 * ttl)
			// Waits of 1, 2, 4 and 8 s, and then of 10 s, allow 13 tries in 100 s.
			if n := failedCalls.Load(); n > 13*keys || n < 10*keys {
				t.Errorf("the origin was called %d times for %d keys", n, keys)
			}
			version.Store(2)
			kit.Advance(ttl + time.Second)
			stop()
			wg.Wait()
			for key := range keys {
				got, _ := c.Get(t.Context(), key)
				kit.Equal(t, "value after the outage", got, 2)
			}
		})
	}
}

func TestBackgroundErrorsGoToSlogByDefault(t *testing.T) {
	var logged bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&logged, nil)))
	synctest.Test(t, func(t *testing.T) {
		c, err := cortado.New(func(context.Context, string) (int, error) { return 0, kit.ErrDown }, ahead)
		kit.Is(t, err, nil)
		defer c.Close()
		c.Set("secret", 1)
		kit.Advance(10 * time.Second)
		kit.Gives(t, c.GetAsync(t.Context(), "secret"), 1)
	})
	if got := logged.String(); !strings.Contains(got, kit.ErrDown.Error()) || strings.Contains(got, "secret") {
		t.Errorf("logged %q, want the error without the key", got)
	}
}

func (r *rig) getFresh(key string, maxAge time.Duration) *future.Future[int] {
	return spawn(r.t.Context(), func(ctx context.Context) (int, error) { return r.GetFresh(ctx, key, maxAge) })
}

func TestGetFreshNeverGivesAnOlderValue(t *testing.T) {
	aged(t, stale, 10*time.Second, func(t *testing.T, r *rig) {
		kit.Gives(t, r.getFresh("k", 10*time.Second), 1)
		r.loads(0)
		failed := r.getFresh("k", 9*time.Second)
		kit.Gives(t, r.get("k"), 1)
		r.origin.Last().Fail(kit.ErrDown)
		kit.Fails(t, failed, kit.ErrDown)
		r.has("k", 1)

		kit.Advance(time.Minute)
		first, second := r.getFresh("k", time.Hour), r.getFresh("k", -1)
		r.origin.Last().Return(2)
		kit.Gives(t, first, 2)
		kit.Gives(t, second, 2)
		r.loads(2)
	})
}

func TestStaleIfSlowCoversALoadRepeatedForATag(t *testing.T) {
	tags := func(_ string, value int) []string { return []string{strconv.Itoa(value)} }
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: time.Second, Tags: tags}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(time.Minute)
		early := r.get("k")
		r.InvalidateTag("2")
		late := r.get("k")
		r.origin.Last().Return(2)
		kit.Gives(t, early, 2)
		r.loads(2)
		kit.Advance(time.Second)
		kit.Gives(t, late, 1)
	})
}

func TestRefreshBacksOffAfterATimeoutOrAPanic(t *testing.T) {
	for name, fail := range map[string]func(context.Context) error{
		"timeout": func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() },
		"panic":   func(context.Context) error { time.Sleep(time.Second); panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			kit.Each(t, func(t *testing.T, b kit.Backend) {
				var errs kit.Log[error]
				c := build(t, b, func(ctx context.Context, _ string) (int, error) { return 0, fail(ctx) }, options{
					RefreshAfter: time.Hour, LoadTimeout: 2 * time.Second, Backoff: cortado.Backoff{Min: time.Minute}, OnError: errs.Add,
				})
				c.Set("k", 1)
				kit.Advance(time.Hour)
				for range 10 { // every ten seconds, so the second try is at 70
					kit.Gives(t, c.GetAsync(t.Context(), "k"), 1)
					kit.Advance(10 * time.Second)
				}
				kit.Equal(t, "failed reloads", len(errs.Items()), 2)
			})
		})
	}
}

func TestStaleIfSlowAndADeadlineTogetherGiveTheDeadline(t *testing.T) {
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: time.Second}, func(t *testing.T, r *rig) {
		for range 100 { // the two timers fire in either order
			r.Set("k", 1)
			kit.Advance(time.Minute)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			got := r.getWith(ctx, "k")
			r.Invalidate("k")
			kit.Advance(time.Second)
			kit.Fails(t, got, context.DeadlineExceeded)
			cancel()
		}
	})
}

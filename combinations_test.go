package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestOnRemoveMayGetAnotherKeyOfTheBatch(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		var seen kit.Log[string]
		c = build(t, b, nil, options{
			TTL: time.Second, StaleIfError: time.Hour,
			LoadAll: func(context.Context, []string) (map[string]int, error) { return map[string]int{"a": 2, "b": 2}, nil },
			OnRemove: func(_ string, _ int, cause cortado.Cause) {
				if cause == cortado.Expired {
					seen.Add(fmt.Sprint(c.GetAll(t.Context(), []string{"a", "b"})))
				}
			},
		})
		c.Set("a", 1)
		c.Set("b", 1)
		kit.Advance(time.Second)
		kit.Gives(t, (&rig{Cache: c, t: t}).getAll("a", "b"), "map[a:2 b:2]")
		kit.Equal(t, "seen", fmt.Sprint(seen.Items()), "[map[a:2 b:2] <nil> map[a:2 b:2] <nil>]")
	})
}

func TestOnRemoveMayGetAKeyWhoseLoaderIsWaiting(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		var seen future.Promise[int]
		c = build(t, b, func(ctx context.Context, key string) (int, error) {
			if key == "outer" {
				return c.Get(ctx, "inner")
			}
			return 2, nil
		}, options{TTL: time.Second, StaleIfError: time.Hour, OnRemove: func(string, int, cortado.Cause) {
			seen.Settle(c.Get(t.Context(), "outer"))
		}})
		c.Set("inner", 1)
		kit.Advance(time.Second)
		kit.Gives(t, c.GetAsync(t.Context(), "outer"), 2)
		kit.Gives(t, seen.Future(), 2)
	})
}

func TestWindowAsksForARevokedKeyOnce(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var origin kit.Origin[[]string, map[string]int]
		r := newRig(t, b, options{LoadAll: origin.Load, BatchWindow: time.Second})
		first := r.get("k")
		r.Invalidate("k")
		second := r.get("k")
		kit.Advance(time.Second)
		kit.Equal(t, "keys", fmt.Sprint(origin.Last().Key), "[k]")
		origin.Last().Return(map[string]int{"k": 1})
		kit.Gives(t, first, 1)
		kit.Gives(t, second, 1)
		r.has("k", 1)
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

func TestRefreshesOfOneGetAllDoNotFillTheQueue(t *testing.T) {
	each(t, options{RefreshAfter: time.Second, MaxLoads: 2, MaxQueued: 20}, func(t *testing.T, r *rig) {
		keys := make([]string, 100)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
			r.Set(keys[i], i)
		}
		kit.Advance(time.Second)
		values, err := r.GetAll(t.Context(), keys)
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 100)
		r.loads(2)
		kit.Waits(t, r.get("missing"))
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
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

func TestLoadThatItsStarterGaveUpOnIsNoCycle(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *cortado.Cache[string, int]
		c = build(t, b, func(ctx context.Context, key string) (int, error) {
			if key == "inner" {
				time.Sleep(2 * time.Second)
				return c.Get(ctx, "outer")
			}
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, _ = c.Get(ctx, "inner")
			time.Sleep(2 * time.Second)
			return 1, nil
		}, options{})
		outer := c.GetAsync(t.Context(), "outer")
		kit.Advance(time.Second)
		inner := c.GetAsync(t.Context(), "inner")
		kit.Advance(2 * time.Second)
		kit.Gives(t, outer, 1)
		kit.Gives(t, inner, 1)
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

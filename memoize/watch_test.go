package memoize_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestWatchSeesEachUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		base, err := memoize.New(memoize.Options[string, int]{
			Weigh: func(_ string, v int) int64 { return int64(v) },
			Tags:  func(key string, _ int) []string { return []string{key} },
		})
		kit.Is(t, err, nil)
		defer base.Close()
		c := base.Wrap(memoize.Layer[string, int]{KeepFailure: func(error) time.Duration { return 0 }})
		start := memoize.Go(func(_ context.Context, key string) (int, error) {
			if time.Sleep(time.Second); key == "bad" {
				return 0, errors.New("down")
			}
			return 5, nil
		})
		type event = memoize.Event[string]
		events := make(chan event, 10)
		defer base.Watch(func(e event) {
			base.Len() // it would block under a lock
			events <- e
		})()
		is := func(kind memoize.EventKind, key string, weight int64) event {
			return event{Kind: kind, Key: key, Weight: weight}
		}
		get, set, del := memoize.EventGet, memoize.EventSet, memoize.EventDelete
		for i, step := range []struct {
			do   func()
			want []event
		}{
			{func() { _, _ = c.Await(t.Context(), "a", start) }, []event{is(get, "a", 0), {memoize.EventLoad, "a", 5, time.Second}}},
			{func() { _, _ = c.Await(t.Context(), "a", start) }, []event{is(get, "a", 5)}},
			{func() { _, _ = c.Lookup(t.Context(), "a", start) }, []event{is(get, "a", 5)}},
			{func() { _, _ = c.GetAll(t.Context(), []string{"a"}, memoize.Parallel(start, nil)) }, []event{is(get, "a", 5)}},
			{func() { _, _ = c.Await(t.Context(), "bad", start) }, []event{is(get, "bad", 0), {memoize.EventLoad, "bad", 0, time.Second}, is(del, "bad", 0)}},
			{func() { c.GetIfPresent("b"); c.Peek("a") }, []event{is(get, "b", 0)}},
			{func() { c.Set("b", 2); c.SetIfAbsent("b", 3); c.SetIfAbsent("c", 4) }, []event{is(set, "b", 2), is(set, "c", 4)}},
			{func() { c.InvalidateTag("a") }, []event{is(del, "a", 0)}},
			{func() { c.InvalidateFunc(func(_ string, v int) bool { return v == 2 }) }, []event{is(del, "b", 0)}},
			{func() { c.Take("c"); c.Invalidate("d"); c.ExpireIn("e", 0) }, []event{is(del, "c", 0), is(del, "d", 0), is(del, "e", 0)}},
			{c.InvalidateAll, []event{is(memoize.EventClear, "", 0)}},
		} {
			step.do()
			var got []event
			for len(events) > 0 {
				got = append(got, <-events)
			}
			if !slices.Equal(got, step.want) {
				t.Errorf("step %d: got %v, want %v", i, got, step.want)
			}
		}
	})
}

func TestWatchersAreIndependent(t *testing.T) {
	reports, seen := 0, 0
	c, err := memoize.New(memoize.Options[int, int]{RecordStats: true, OnError: func(error) { reports++ }})
	kit.Is(t, err, nil)
	defer c.Close()
	c.Set(1, 1)
	stopBroken := c.Watch(func(memoize.Event[int]) { panic("oops") })
	stop := c.Watch(func(memoize.Event[int]) { seen++ })
	for _, next := range []func(){stopBroken, stopBroken, stop, stop} {
		c.GetIfPresent(1)
		next()
	}
	kit.Equal(t, "panics reported", reports, 1)
	kit.Equal(t, "events seen", seen, 3)
	kit.Equal(t, "hits counted", c.Stats().Hits, 4)
}

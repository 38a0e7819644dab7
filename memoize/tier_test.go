package memoize_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

type tierResult = memoize.Result[int, string]

func frontCache(t *testing.T) *memoize.Cache[int, string] {
	c, err := memoize.New(memoize.Options[int, string]{
		KeepExpired: time.Minute, ErrorTTL: time.Hour, RecordStats: true, Tags: func(int, string) []string { return nil },
	})
	kit.Is(t, err, nil)
	t.Cleanup(func() { _ = c.Close() })
	return evicting.Wrap(c)
}

func TestViaSettlesEachKeySeparately(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := frontCache(t)
		var batches kit.Log[[]int]
		batcher, err := memoize.NewBatcher(func(_ context.Context, keys []int) (map[int]string, error) {
			batches.Add(keys)
			return map[int]string{1: "one", 3: "three", 5: "five"}, nil
		}, memoize.BatchOptions{})
		kit.Is(t, err, nil)
		origin := batcher.Bulk()
		values, err := c.GetAll(t.Context(), []int{0, 1, 2, 3, 4, 5}, origin.Via(4, func(loads []*memoize.Load[int, string]) {
			var odd []*memoize.Load[int, string]
			for _, l := range loads {
				if l.Key()%2 == 0 {
					memoize.Settle(tierResult{Load: l, Value: "copied", TTL: time.Hour, Copied: true})
					continue
				}
				l.Intercept(func(value string, err error) { l.Settle(value+"!", err) })
				odd = append(odd, l)
			}
			origin.Start(odd)
		}))
		kit.Is(t, err, nil)
		kit.Equal(t, "values", fmt.Sprint(values), "map[0:copied 1:one! 2:copied 3:three! 4:copied 5:five!]")
		kit.Equal(t, "batches", fmt.Sprint(batches.Items()), "[[1 3] [5]]")
		kit.Equal(t, "loads", c.Stats().Loads, 3)
	})
}

func TestResultIsStoredOnItsOwnTerms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, tags := frontCache(t), []string{"t", "t"}
		results := []tierResult{
			{Value: "aged", TTL: time.Hour, Age: time.Second, Tags: tags},
			{Err: memoize.ErrNotFound, TTL: time.Hour, Tags: tags},
			{Err: kit.ErrDown, Tags: tags},
			{Value: "old", Err: kit.ErrDown, Fallback: true, ExpiredAgo: 59 * time.Second},
			{Value: "not stored"},
			{Err: kit.ErrDown, TTL: -1},
		}
		for key, r := range results {
			_, err := c.Await(t.Context(), key, func(l *memoize.Load[int, string]) { r.Load = l; memoize.Settle(r) })
			kit.Is(t, err, r.Err)
		}
		stored := func() (keys []int) {
			for key := range results {
				if _, ok := c.Stored(key); ok {
					keys = append(keys, key)
				}
			}
			return keys
		}
		kit.Equal(t, "stored", fmt.Sprint(stored()), "[0 1 2 3]")
		aged, _ := c.Peek(0)
		kit.Equal(t, "age and time left", fmt.Sprint(aged.Age, aged.ExpiresIn), "1s 1h0m0s")
		old, _ := c.Stored(3)
		failures, _ := old.Failures()
		kit.Equal(t, "the fallback", fmt.Sprintln(old.Value(), old.Expired(), failures), "old true 1\n")

		c.InvalidateTag("t")
		kit.Equal(t, "stored without the tag", fmt.Sprint(stored()), "[3]")
		time.Sleep(time.Second)
		kit.Equal(t, "stored past KeepExpired", len(stored()), 0)

		_, _ = c.Await(t.Context(), 0, func(l *memoize.Load[int, string]) {
			c.InvalidateTag("t")
			memoize.Settle(tierResult{Load: l, Value: "old", Err: kit.ErrDown, Fallback: true, Tags: tags})
		})
		kit.Equal(t, "fallbacks stored after their tag was invalidated", len(stored()), 0)
	})
}

package memoize_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/memoize"
)

func TestLoadsCanBeFoundAndSettledByKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := memoize.New(memoize.Options[string, int]{})
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		begin := func(key string) memoize.Ref[string, int] {
			defer time.Sleep(time.Second)
			return c.Reload(t.Context(), key, func(*memoize.Load[string, int]) {})
		}
		revoked, other := begin("a"), begin("b")
		c.Revoke("a")
		if c.Current("a") != nil {
			t.Error("Current returned a revoked load")
		}
		current := begin("a")
		if l := c.Oldest(); l.Key() != "b" || l.Age() != 2*time.Second || c.Current("a").Age() != time.Second {
			t.Errorf("the oldest is %q at %v, and a is at %v; want b at 2s, and 1s", l.Key(), l.Age(), c.Current("a").Age())
		}

		c.SettleAll("a", 1, nil)
		c.SettleAll("b", 2, nil) // with no revoked load left
		for ref, want := range map[*memoize.Ref[string, int]]int{&revoked: 1, &current: 1, &other: 2} {
			if got, err := ref.Await(t.Context()); err != nil || got.Value != want {
				t.Errorf("a waiter got %d, %v; want %d", got.Value, err, want)
			}
		}
		if c.Oldest() != nil || c.Len() != 2 {
			t.Errorf("Oldest is %v and Len is %d, want nil and 2", c.Oldest(), c.Len())
		}
	})
}

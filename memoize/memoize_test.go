package memoize_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	cache   = memoize.Cache[string, int]
	options = memoize.Options[string, int]
	origin  = kit.Origin[string, int]
	load    = memoize.Load[string, int]
)

func each(t *testing.T, opts options, test func(*testing.T, *cache, *origin)) {
	kit.Each(t, func(t *testing.T, b kit.Backend) { test(t, kit.Cache(t, b, opts), new(origin)) })
}

func TestAsyncSharesOneFuture(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		fetch := memoize.Async(o.Load, c)
		_, found := c.Get(t.Context(), "k")
		kit.Equal(t, "found before the load", found, false)

		f := fetch(t.Context(), "k")
		ref, _ := c.Get(t.Context(), "k")
		kit.Equal(t, "second future", fetch(t.Context(), "k"), f)
		kit.Equal(t, "future from Get", ref.Future(t.Context()), f)
		kit.Equal(t, "InFlight", c.InFlight(), 1)
		o.Last().Return(7)
		kit.Gives(t, f, 7)
		kit.Gives(t, fetch(t.Context(), "k"), 7)
		kit.Equal(t, "Len", c.Len(), 1)
		kit.Equal(t, "loads", o.Count(), 1)
	})
}

func TestBareCacheKeepsAFailureForTheTTL(t *testing.T) {
	each(t, options{TTL: time.Minute}, func(t *testing.T, c *cache, o *origin) {
		fetch := memoize.Async(o.Load, c)
		fetch(t.Context(), "k")
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, fetch(t.Context(), "k"), kit.ErrDown)
		kit.Advance(time.Minute)
		kit.Waits(t, fetch(t.Context(), "k"))
	})
}

func TestBareCacheKeepsNoTimeoutOrInterrupt(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		fetch := memoize.Async(o.Load, c)
		fetch(t.Context(), "k").Interrupt(kit.ErrDown)
		timedOut := fetch(t.Context(), "k")
		kit.Advance(time.Minute)
		kit.Fails(t, timedOut, context.DeadlineExceeded)
		kit.Waits(t, fetch(t.Context(), "k"))
		kit.Equal(t, "loads", o.Count(), 3)
	})
}

func TestAsyncByEncodesKeys(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, _ *origin) {
		var o kit.Origin[[]string, int]
		fetch := memoize.AsyncBy(func(parts []string) string { return fmt.Sprintf("%q", parts) }, o.Load, c)
		first, same := fetch(t.Context(), []string{"a", "b"}), fetch(t.Context(), []string{"a", "b"})
		kit.Equal(t, "request", strings.Join(o.Last().Key, "+"), "a+b")
		o.Last().Return(1)
		kit.Gives(t, first, 1)
		kit.Gives(t, same, 1)
		kit.Waits(t, fetch(t.Context(), []string{"a b"}))
	})
}

func TestEvictComparesIdentity(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		c.Set("k", 1)
		old, _ := c.Get(t.Context(), "k")
		c.Set("k", 1)
		kit.Equal(t, "evicted an equal but newer value", c.Evict(old), false)
		current, _ := c.Get(t.Context(), "k")
		kit.Equal(t, "evicted the value", c.Evict(current), true)

		revoked := c.GetOrStart(t.Context(), "k", memoize.Go(o.Load))
		kit.Equal(t, "evicted the load", c.Evict(revoked), true)
		o.Last().Return(2)
		kit.Gives(t, revoked.Future(t.Context()), 2)
		kit.Equal(t, "Len", c.Len(), 0)

		stored := c.GetOrStart(t.Context(), "k", memoize.Go(o.Load))
		o.Last().Return(3)
		kit.Equal(t, "evicted another load's value", c.Evict(revoked), false)
		kit.Equal(t, "evicted the load's value", c.Evict(stored), true)
	})
}

func TestLoadCanBeSettledByHand(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, _ *origin) {
		var held *load
		f := c.GetOrStart(t.Context(), "k", func(l *load) { held = l }).Future(t.Context())
		kit.Advance(time.Second)
		running, _ := c.Loading(t.Context(), "k")
		kit.Equal(t, "Age", running.Age(), time.Second)
		held.Settle(1, nil)
		held.Settle(2, nil)
		kit.Gives(t, f, 1)
		got, _ := c.GetIfPresent("k")
		kit.Equal(t, "stored", got, 1)

		panicking := c.GetOrStart(t.Context(), "other", func(*load) { panic(kit.ErrDown) })
		kit.Fails(t, panicking.Future(t.Context()), kit.ErrDown)
	})
}

func TestRevokeThenReloadKeepsTheValueMeanwhile(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		c.Set("k", 1)
		c.Reload(t.Context(), "k", memoize.Go(o.Load))
		earlier := o.Last()
		c.Revoke("k")
		later := c.Reload(t.Context(), "k", memoize.Go(o.Load))
		earlier.Return(2)
		o.Last().Fail(kit.ErrDown)
		previous, _ := later.Previous()
		kit.Equal(t, "previous value", previous.Value(), 1)
	})
}

func TestInvalidateKeysRevokesLoadsToo(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache, o *origin) {
		c.Set("a1", 1)
		c.Set("b1", 1)
		memoize.Async(o.Load, c)(t.Context(), "a2")
		c.InvalidateKeys(func(key string) bool { return key[0] == 'a' })
		kit.Equal(t, "InFlight", c.InFlight(), 0)
		o.Last().Return(2)
		kit.Equal(t, "Len", c.Len(), 1)
	})
}

func TestExpireInMovesTheDeadline(t *testing.T) {
	for _, opts := range []options{{TTL: time.Minute}, {IdleTTL: time.Minute}, {}} {
		each(t, opts, func(t *testing.T, c *cache, _ *origin) {
			c.Set("k", 1)
			ref, _ := c.Stored("k")
			ref.ExpireIn(5 * time.Second)
			kit.Advance(5*time.Second - 1)
			_, ok := c.GetIfPresent("k")
			kit.Equal(t, "present", ok, true)
			kit.Advance(1)
			kit.Equal(t, "Len", c.Len(), 0)
		})
	}
}

type panickingBackend struct{ backends.Backend[string, int] }

func (panickingBackend) Set(*backends.Entry[string, int]) *backends.Entry[string, int] {
	panic(kit.ErrDown)
}

func TestPanicInABackendStrandsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var errs kit.Log[error]
		var o origin
		c, err := memoize.New(options{OnError: errs.Add, Backend: func(opts backends.Options[string, int]) (backends.Backend[string, int], error) {
			b, err := adaptive.New(opts)
			return panickingBackend{b}, err
		}})
		kit.Is(t, err, nil)
		defer c.Close()
		f := memoize.Async(o.Load, c)(t.Context(), "k")
		o.Last().Return(7)
		kit.Gives(t, f, 7)
		kit.Is(t, errors.Join(errs.Items()...), kit.ErrDown)
	})
}

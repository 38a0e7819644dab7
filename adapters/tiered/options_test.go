package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
)

func TestBadOptions(t *testing.T) {
	f := newFleet(t, testserver.Memory(t))
	for want, spoil := range map[string]func(*options){
		"Name":                                  func(o *options) { o.Name = "" },
		"Store":                                 func(o *options) { o.Store = nil },
		"TTL":                                   func(o *options) { o.TTL = -1 },
		"LocalTTL":                              func(o *options) { o.LocalTTL = -1 },
		"Capacity":                              func(o *options) { o.Capacity = -1 },
		"NotFoundTTL":                           func(o *options) { o.NotFoundTTL = -1 },
		"StaleIfError":                          func(o *options) { o.StaleIfError = -1 },
		"MaxValueBytes":                         func(o *options) { o.MaxValueBytes = -1 },
		"StoreTimeout":                          func(o *options) { o.StoreTimeout = -1 },
		"BreakAfter":                            func(o *options) { o.BreakAfter = -1 },
		"RetryEvery":                            func(o *options) { o.RetryEvery = -1 },
		"HeadTTL":                               func(o *options) { o.HeadTTL = -1 },
		"ErrorTTL":                              func(o *options) { o.ErrorTTL = -1 },
		"TTLJitter":                             func(o *options) { o.TTLJitter = 1 },
		"MaxLoads":                              func(o *options) { o.MaxLoads = -1 },
		"MaxQueued needs MaxLoads":              func(o *options) { o.MaxQueued = 1 },
		"BatchWindow needs LoadAll":             func(o *options) { o.BatchWindow = 1 },
		"TTL and TTLFunc":                       func(o *options) { o.TTLFunc = func(string, string) time.Duration { return 1 } },
		"RefreshAfter (1h0m0s) must be shorter": func(o *options) { o.RefreshAfter = time.Hour },
		"Lease":                                 func(o *options) { o.Lease = 5 },
		"StaleIfSlow needs StaleIfError":        func(o *options) { o.StaleIfSlow = 1 },
		"LocalTTL (2h0m0s) must not be longer than TTL": func(o *options) { o.LocalTTL = 2 * time.Hour },
	} {
		opts := f.opts
		spoil(&opts)
		if _, err := tiered.New(f.load, opts); err == nil || !strings.HasPrefix(err.Error(), "tiered: "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestExtremeDurations(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		const most = math.MaxInt64
		f.opts.TTL, f.opts.StaleIfError, f.opts.Lease, f.opts.StoreTimeout, f.opts.Tags = most, most, most, most, byInitial
		f.gets(f.process(), "k", "k@1")
		f.gets(f.process(), "k", "k@1")
		f.loaded("k", 1)

		f.opts.TTL, f.opts.StaleIfError = time.Nanosecond, 0
		c := f.process()
		f.gets(c, "short", "short@1")
		f.gets(c, "short", "short@1")
		f.loaded("short", 2)
		f.reported(nil)
	})
}

// storedAs returns the part of the store key that stands for key.
func storedAs[K comparable](t *testing.T, key K, encode func(K) string) string {
	t.Helper()
	spy := testserver.NewSpy(testserver.Memory(t))
	c := open(t, func(context.Context, K) (int, error) { return 1, nil }, tiered.Options[K, int]{Name: "n", Store: spy, EncodeKey: encode})
	must(c.Get(t.Context(), key))
	return strings.TrimPrefix(spy.Writes()[1].Key, "cortado:1:n::k:")
}

func TestGoldenKeyEncodings(t *testing.T) {
	type (
		id   string
		pair struct{ A, b string }
	)
	for _, c := range [][2]string{
		{storedAs(t, "user 1", nil), "user%201"},
		{storedAs(t, id("x"), nil), "x"},
		{storedAs(t, pair{"x,b=0.", ""}, nil), "A=6.x,b=0.,b=0."},
		{storedAs(t, pair{"x", "\xff"}, nil), "A=1.x,b=1.%FF"},
		{storedAs(t, time.Unix(5, 0), func(at time.Time) string { return fmt.Sprint(at.Unix()) }), "5"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestKeysThatOnlyThisProcessUnderstands(t *testing.T) {
	_, err := tiered.New(nil, tiered.Options[time.Time, int]{Name: "n", Store: testserver.Memory(t)})
	if err == nil || !strings.HasPrefix(err.Error(), "tiered: EncodeKey must be set") || !strings.Contains(err.Error(), "*time.Location") {
		t.Errorf("got %v, want an error that asks for EncodeKey and names *time.Location", err)
	}
}

func TestStructKeysAcrossProcesses(t *testing.T) {
	type key struct {
		org string
		id  float64
	}
	synctest.Test(t, func(t *testing.T) {
		loads := 0
		load := func(context.Context, key) (int, error) { loads++; return loads, nil }
		opts := tiered.Options[key, int]{Name: "n", Store: testserver.Memory(t), TTL: time.Hour}
		a, b, ctx := open(t, load, opts), open(t, load, opts), t.Context()
		got := []int{must(a.Get(ctx, key{"x", 1})), must(b.Get(ctx, key{"x", 1})), must(b.Get(ctx, key{"y", 1}))}
		check(t, a.Invalidate(ctx, key{"x", 1}))
		nan := key{"x", math.NaN()}
		got = append(got, must(b.Get(ctx, key{"x", 1})), must(b.Get(ctx, key{"y", 1})), must(a.Get(ctx, nan)), must(a.Get(ctx, nan)))
		if fmt.Sprint(got) != "[1 1 2 3 2 4 5]" {
			t.Errorf("got %v", got)
		}
	})
}

func TestEveryProcessGetsTheValueThatWasLoaded(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "\xff", "\xff@1")
		f.gets(f.process(), "\xff", "\xff@1")
		f.loaded("\xff", 1)

		type hidden struct{ name string }
		load := func(_ context.Context, key string) (hidden, error) { return hidden{key}, nil }
		opts := tiered.Options[string, hidden]{Name: "hidden", Store: f.opts.Store, OnError: f.errs.Add}
		for range 2 {
			if got := must(open(f, load, opts).Get(f.Context(), "k")); got.name != "k" {
				f.Errorf("got %q", got)
			}
			f.reported(external.ErrCodec)
		}
	})
}

func TestZeroTTLIsOneHour(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.TTL = 0
		c := f.process()
		f.gets(c, "k", "k@1")
		f.change()
		time.Sleep(time.Hour - 1)
		f.gets(c, "k", "k@1")
		time.Sleep(time.Nanosecond)
		f.gets(c, "k", "k@2")
	})
}

func TestPanicsInOptionsBecomeErrors(t *testing.T) {
	inBubble(t, func(f *fleet) {
		healthy := f.process()
		for key, spoil := range map[string]func(*options){
			"EncodeKey": func(o *options) { o.EncodeKey = func(string) string { panic("bang") } },
			"Tags":      func(o *options) { o.Tags = func(string, string) []string { panic("bang") } },
			"TTLFunc":   func(o *options) { o.TTL, o.TTLFunc = 0, func(string, string) time.Duration { panic("bang") } },
			"Weigh":     func(o *options) { o.Weigh = func(string, string) int64 { panic("bang") } },
			"TraceLoad": func(o *options) { o.TraceLoad = func(context.Context) (context.Context, func(error)) { panic("bang") } },
		} {
			opts := f.opts
			spoil(&opts)
			_, err := open(f, f.load, opts).Get(f.Context(), key)
			if !errors.As(err, new(*future.PanicError)) {
				f.Errorf("%s: got %v", key, err)
			}
			f.takes(0, time.Millisecond, func() { f.gets(healthy, key, key+"@1") })
		}
	})
}

func TestClose(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, other := f.process(), f.process()
		f.gets(c, "stored", "stored@1")
		finishOther, finishOwn := f.hold(other, "theirs", nil), f.hold(c, "ours", nil)
		waiting := f.getAsync(c, "theirs")
		time.Sleep(time.Second)
		f.takes(0, 0, func() { check(f, errors.Join(c.Close(), c.Close())) })

		_, ownErr := finishOwn()
		_, waitErr := waiting.Await(f.Context())
		_, getErr := c.Get(f.Context(), "stored")
		_, allErr := c.GetAll(f.Context(), nil)
		errs := []error{ownErr, waitErr, getErr, allErr}
		for _, write := range writes {
			errs = append(errs, write(f.Context(), c, "stored"))
		}
		for i, err := range errs {
			if !errors.Is(err, cortado.ErrClosed) {
				f.Errorf("call %d gave %v", i, err)
			}
		}
		must(finishOther())
		f.gets(other, "stored", "stored@1")
		f.loaded("stored", 1)
		f.reported(nil)
	})
}

func TestIdleCacheLeavesTheStoreAlone(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.gets(c, "k", "k@1")
		before := spy.Gets.Load() + spy.Sets.Load()
		if time.Sleep(24 * time.Hour); spy.Gets.Load()+spy.Sets.Load() != before {
			f.Error("it called the store")
		}
	})
}

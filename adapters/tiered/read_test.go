package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
)

// getsAll checks a GetAll of the keys that the wanted values name.
func (f *fleet) getsAll(c *cache, values ...string) {
	f.Helper()
	var keys []string
	want := map[string]string{}
	for _, value := range values {
		key, _, found := strings.Cut(value, "@")
		if keys = append(keys, key); found {
			want[key] = value
		}
	}
	if got, err := c.GetAll(f.Context(), keys); !maps.Equal(got, want) || err != nil {
		f.Fatalf("GetAll = %v, %v; want %v", got, err, want)
	}
}

func TestBulkReadIsOneRoundTrip(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.LoadAll = f.loadAll
		f.opts.Tags = func(key, _ string) []string { return []string{key, "all"} }
		keys, writer := numbered("k", 100), f.process()
		must(writer.GetAll(f.Context(), keys))
		f.loaded(strings.Join(keys, ","), 1)
		check(f, writer.InvalidateTag(f.Context(), "another"))

		reader, spy := f.deafProcess()
		if got := must(reader.GetAll(f.Context(), keys)); len(got) != 100 || spy.Gets.Load() != 1 || spy.Sets.Load() != 0 {
			f.Errorf("%d values in %d reads and %d writes", len(got), spy.Gets.Load(), spy.Sets.Load())
		}
	})
}

func TestGetAllLoadsOnlyWhatNobodyHas(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.LoadAll = f.loadAll
		c, other := f.process(), f.process()
		f.gets(c, "local", "local@1")
		f.gets(other, "stored", "stored@1")
		finishHere, finishElsewhere := f.hold(c, "here", nil), f.hold(other, "elsewhere", nil)
		f.change()
		f.during(func(context.Context, string) error {
			must(finishHere())
			must(finishElsewhere())
			return nil
		})
		f.getsAll(c, "local@1", "a@2", "stored@1", "here@1", "elsewhere@1", "absent", "a@2", "b@2")
		f.loaded("a,absent,b", 1)
		f.getsAll(other, "a@2", "b@2")
		f.getsAll(other)
	})
}

func TestOverlappingBatchesLoadEachKeyOnce(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.loadsTake(5 * time.Millisecond)
		keys := numbered("k", 60)
		var batches []*future.Future[map[string]string]
		for i := range 3 {
			c := f.process()
			batches = append(batches, future.Go(f.Context(), func(ctx context.Context) (map[string]string, error) {
				return c.GetAll(ctx, append(keys[20*i:len(keys):len(keys)], keys[:20*i]...))
			}))
		}
		for _, got := range must(future.All(batches...).Await(f.Context())) {
			for _, key := range keys {
				if f.loaded(key, 1); got[key] != key+"@1" {
					f.Fatalf("%s is %q", key, got[key])
				}
			}
		}
	})
}

func TestLargeGetAllIsSplit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.LoadAll = f.loadAll
		c, keys := open(t, nil, f.opts), numbered("k", 1001)
		if got := must(c.GetAll(t.Context(), keys)); len(got) != len(keys) {
			t.Errorf("%d values", len(got))
		}
		f.loaded(strings.Join(keys[:1000], ","), 1)
		f.gets(c, "single", "single@1")
	})
}

func TestGetAllFailures(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.during(func(_ context.Context, key string) error {
			return map[string]error{"bad": errOrigin, "gone": tiered.ErrNotFound, "a,b": tiered.ErrNotFound}[key]
		})
		if got, err := f.process().GetAll(f.Context(), []string{"gone", "bad", "good"}); len(got) != 1 || !errors.Is(err, errOrigin) {
			f.Errorf("got %v, %v", got, err)
		}
		f.opts.LoadAll = f.loadAll
		if got, err := f.process().GetAll(f.Context(), []string{"a", "good", "b"}); len(got) != 1 || err == nil || errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("a LoadAll that fails with ErrNotFound gave %v, %v", got, err)
		}
	})
}

func TestNotFound(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		wrapped := fmt.Errorf("no such row: %w", tiered.ErrNotFound)
		f.loadsFail(wrapped)
		forgetful := f.process()
		f.fails(forgetful, "k", wrapped)
		f.fails(forgetful, "k", wrapped)
		f.loaded("k", 2)

		f.opts.NotFoundTTL, f.opts.LocalTTL = time.Hour, map[bool]time.Duration{false: 20 * time.Millisecond}[f.broadcasts()]
		first, second := f.process(), f.process()
		f.fails(first, "k", wrapped)
		f.fails(first, "k", tiered.ErrNotFound)
		f.fails(second, "k", tiered.ErrNotFound)
		f.getsAll(second, "k")
		f.loaded("k", 3)
		check(f, first.Set(f.Context(), "k", "made"))
		testserver.Eventually(f, "the key is found", func() bool { got, _ := second.Get(f.Context(), "k"); return got == "made" })
	})
}

func (f *fleet) getsStale(c *cache, key, want string, age time.Duration) {
	f.Helper()
	got, err := c.Lookup(f.Context(), key)
	if err != nil || got.Value != want || got.Source != cortado.Stale || got.Age != age || !errors.Is(got.Err, errOrigin) {
		f.Fatalf("Lookup = %+v, %v; want %q, stale by the origin's error, aged %v", got, err, want, age)
	}
}

func TestStaleFallback(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.TTL, f.opts.StaleIfError = time.Minute, 10*time.Minute
		old, newcomer := f.process(), f.process()
		f.gets(old, "k", "k@1")
		f.loadsFail(errOrigin)
		for minutes := range time.Duration(10) {
			time.Sleep(time.Minute)
			for range 20 {
				f.getsStale(old, "k", "k@1", (minutes+1)*time.Minute)
				f.getsStale(newcomer, "k", "k@1", (minutes+1)*time.Minute)
			}
		}
		f.loaded("k", 1+2*10) // each process backs off
		f.reported(errOrigin)
		if n := newcomer.Stats().StaleAnswers; n != 200 {
			f.Errorf("%d stale answers", n)
		}
		time.Sleep(time.Minute)
		f.fails(old, "k", errOrigin)
		f.fails(newcomer, "k", errOrigin)
		f.during(nil)
		f.change()
		f.gets(old, "k", "k@2")
	})
}

func TestStaleFallbackOnEveryStore(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		clk := clock.NewMock()
		f.opts.Clock, f.opts.TTL, f.opts.StaleIfError = clk, time.Minute, time.Hour
		f.gets(f.process(), "k", "k@1")
		clk.Add(time.Minute)
		f.loadsFail(errOrigin)
		f.getsStale(f.process(), "k", "k@1", time.Minute)
		f.getsStale(f.process(), "k", "k@1", time.Minute)
	})
}

func TestStaleNeverAnswersAfterInvalidation(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError = 10 * time.Hour
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			c, writer := f.process(), f.process()
			f.getsAll(c, "a@1", "b@1", "c@1")
			time.Sleep(f.opts.TTL)
			notOld := func(got string, err error) {
				f.Helper()
				if !errors.Is(err, errOrigin) && !strings.HasSuffix(got, "@2") {
					f.Fatalf("got %q, %v", got, err)
				}
			}
			for key, reader := range map[string]*cache{"a": c, "b": f.process()} { // with a copy and without
				finish := f.hold(reader, key, errOrigin)
				check(f, write(writer, key))
				notOld(finish())
			}
			check(f, write(writer, "c"))
			f.loadsFail(errOrigin)
			notOld(c.Get(f.Context(), "c"))
		})
	})
}

func TestStaleNeverAnswersAfterNotFound(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError = 10 * time.Hour
		for _, f.opts.NotFoundTTL = range []time.Duration{0, time.Second} {
			c, bystander := f.process(), f.process()
			f.during(nil)
			f.gets(c, "k", "k@1")
			f.gets(bystander, "k", "k@1")
			time.Sleep(f.opts.TTL)
			f.loadsFail(tiered.ErrNotFound)
			f.fails(c, "k", tiered.ErrNotFound)
			time.Sleep(time.Second)
			f.loadsFail(errOrigin)
			for _, reader := range []*cache{c, bystander, f.process()} {
				f.fails(reader, "k", errOrigin)
			}
		}
	})
}

func TestStaleWhileSlowOrWithTheStoreDown(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError, f.opts.StaleIfSlow = 10*time.Hour, time.Second
		c, spy := f.spiedProcess()
		f.gets(c, "k", "k@1")
		f.change()
		time.Sleep(f.opts.TTL)
		f.loadsTake(3 * time.Second)
		f.takes(time.Second, time.Second, func() { f.gets(c, "k", "k@1") })
		time.Sleep(2*time.Second + f.opts.TTL)

		spy.Intercept(testserver.Down)
		f.loadsFail(errOrigin)
		f.getsStale(c, "k", "k@2", f.opts.TTL)
	})
}

func TestUnusableStoredBytesAreAReportedMiss(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		testserver.Plant(f, f.opts.Store, f.keys().Key("k"), []byte("junk"))
		for version := range 2 {
			f.gets(f.process(), "k", "k@1")
			f.reported(external.ErrCodec)
			f.gets(f.process(), "k", "k@1")
			f.loaded("k", version+1)
			f.opts.SchemaVersion++
		}
	})
}

func TestOversizedValueIsKeptLocally(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.MaxValueBytes = 2
		for _, c := range []*cache{f.process(), f.process()} {
			f.takes(0, 0, func() { f.gets(c, "k", "k@1"); f.gets(c, "k", "k@1") })
			f.reported(external.ErrTooLarge)
		}
		f.loaded("k", 2)
	})
}

func TestLookupStatsAndTracing(t *testing.T) {
	inBubble(t, func(f *fleet) {
		traces := 0
		f.opts.TraceLoad = func(ctx context.Context) (context.Context, func(error)) { return ctx, func(error) { traces++ } }
		f.opts.Capacity, f.opts.Weigh = 100, func(_, value string) int64 { return int64(len(value)) }
		c := f.process()
		f.gets(f.process(), "stored", "stored@1")
		f.loadsTake(time.Second)
		must(future.All(f.getAsync(c, "k"), f.getAsync(c, "k")).Await(f.Context()))
		for _, source := range []cortado.Source{cortado.Loaded, cortado.Hit} {
			if got := must(c.Lookup(f.Context(), "stored")); got != (cortado.Answer[string]{Value: "stored@1", Source: source, Age: time.Second, ExpiresIn: time.Hour - time.Second}) {
				f.Errorf("got %+v, want source %v", got, source)
			}
		}
		f.gets(c, "k", "k@1")
		want := cortado.Stats{Hits: 2, Misses: 3, SharedLoads: 1, Loads: 1, LoadTime: time.Second, Entries: 2, Weight: 11}
		if got := c.Stats(); got != want || c.Len() != 2 || traces != 2 {
			f.Errorf("got %+v and %d traces, want %+v", got, traces, want)
		}
	})
}

func TestLocalHitAllocatesNothingAndSparesTheStore(t *testing.T) {
	f := newFleet(t, testserver.Memory(t))
	f.opts.LocalTTL = time.Hour
	c, spy := f.deafProcess()
	f.gets(c, "k", "k@1")
	before := spy.Gets.Load()
	if n := testing.AllocsPerRun(1000, func() { _, _ = c.Get(context.Background(), "k") }); n != 0 || spy.Gets.Load() != before {
		t.Errorf("%v allocations and %d reads of the store", n, spy.Gets.Load()-before)
	}
}

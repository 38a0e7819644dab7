package tiered_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
)

// unstored are the ways in which a load can leave nothing for those who wait.
var unstored = map[string]func(*fleet) error{
	"absent":    func(*fleet) error { return tiered.ErrNotFound },
	"failing":   func(*fleet) error { return errOrigin },
	"too large": func(f *fleet) error { f.opts.MaxValueBytes = 1; return nil },
}

func TestResultThatIsNotStoredDoesNotMakeTheFleetLoadInSeries(t *testing.T) {
	const loadTime = 100 * time.Millisecond
	inBubble(t, func(f *fleet) {
		for key, prepare := range unstored {
			f.opts.MaxValueBytes = 0
			want := prepare(f)
			f.during(func(context.Context, string) error { time.Sleep(loadTime); return want })
			f.takes(loadTime, 4*loadTime, func() { f.allGet(key, 20, want) })
		}
	})
}

// On real servers the proof is that loads overlap: none after the second ends until five have begun.
func TestAbsentKeyIsLoadedInParallel(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		var loads atomic.Int64
		f.during(func(context.Context, string) error {
			if loads.Add(1) <= 6 {
				time.Sleep(100 * time.Millisecond)
			}
			for loads.Load() > 6 && loads.Load() < 11 && f.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
			return tiered.ErrNotFound
		})
		f.allGet("k", 20, tiered.ErrNotFound)
	})
}

// allGet has n new processes get key at once.
func (f *fleet) allGet(key string, n int, want error) {
	f.Helper()
	var processes []*cache
	for range n {
		processes = append(processes, f.process())
	}
	var gets []*future.Future[string]
	for _, c := range processes {
		gets = append(gets, f.getAsync(c, key))
	}
	ctx, cancel := context.WithTimeout(f.Context(), 20*time.Second)
	defer cancel()
	for _, get := range gets {
		if _, err := get.Await(ctx); !errors.Is(err, want) {
			f.Fatalf("got %v, want %v", err, want)
		}
	}
}

func TestTagsThatADeployAddsApplyToOlderEntries(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.getsAll(f.process(), "a@1", "a2@1", "b@1")
		f.opts.Tags = byInitial
		c := f.process()
		f.getsAll(c, "a@1", "b@1")
		f.change()
		check(f, c.InvalidateTag(f.Context(), "a"))
		f.getsAll(c, "a@2", "b@1")
		f.getsAll(f.process(), "b@1")
		f.churn(c)
		f.getsAll(f.process(), "a2@2")
	})
}

// traced is a store that counts the calls that lack their caller's context values.
type traced struct {
	store.Store
	store.Broadcaster
	untraced atomic.Int64
}

type traceKey struct{}

func (s *traced) see(ctx context.Context) {
	if ctx.Value(traceKey{}) == nil {
		s.untraced.Add(1)
	}
}

func (s *traced) Get(ctx context.Context, keys []string) ([][]byte, error) {
	s.see(ctx)
	return s.Store.Get(ctx, keys)
}

func (s *traced) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	s.see(ctx)
	return s.Store.Set(ctx, writes)
}

func (s *traced) Publish(ctx context.Context, channel, message string) error {
	s.see(ctx)
	return s.Broadcaster.Publish(ctx, channel, message)
}

func (s *traced) ServerOf(key string) string { return s.Store.(store.Router).ServerOf(key) }

func TestStoreCallsKeepTheCallersValues(t *testing.T) {
	inner := testserver.RedisCluster.Store(t)
	s := &traced{Store: inner, Broadcaster: inner.(store.Broadcaster)}
	f := newFleet(t, s)
	f.opts.StoreTimeout, f.opts.Tags, f.opts.Lease = 20*time.Second, byInitial, time.Hour
	c, ctx := f.subscribed(s), context.WithValue(t.Context(), traceKey{}, true)
	must(c.Get(ctx, "k"))
	must(c.GetAll(ctx, numbered("k", 10)))
	for _, write := range writes {
		check(t, write(ctx, c, "k"))
	}
	if check(t, c.Close()); s.untraced.Load() != 0 {
		t.Errorf("%d calls lost them", s.untraced.Load())
	}
}

func TestAlternatingSchemasAreReportedOnceInAWhile(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		clk := clock.NewMock()
		f.opts.Clock, f.opts.LocalTTL = clk, time.Nanosecond
		old, _ := f.deafProcess()
		f.opts.SchemaVersion, f.opts.OnError = 2, func(error) {}
		next, _ := f.deafProcess()
		alternate := func() {
			check(f, next.Set(f.Context(), "k", "k@1"))
			clk.Add(time.Nanosecond)
			f.gets(old, "k", "k@1")
		}
		for range 20 {
			alternate()
		}
		clk.Add(10 * time.Second)
		alternate()
		reports := strings.Split(f.errs.Take().Error(), "\n")
		if len(reports) != 2 || !strings.HasSuffix(reports[1], "schema version 2, want 0 (and 19 more like it in 10s)") {
			f.Errorf("got %q", reports)
		}
	})
}

// flaky is a Broadcaster whose subscriptions can be broken and refused.
type flaky struct {
	store.Store
	store.Broadcaster
	up atomic.Pointer[context.Context] // subscriptions last until it ends
}

// connect lets subscriptions succeed, until cut is called.
func (s *flaky) connect() (cut func()) {
	up, cut := context.WithCancel(context.Background())
	s.up.Store(&up)
	return cut
}

func (s *flaky) Subscribe(ctx context.Context, channel string, ready func(), receive func(string)) error {
	up := *s.up.Load()
	if up.Err() != nil {
		return testserver.ErrDown
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(up, cancel)()
	return s.Broadcaster.Subscribe(ctx, channel, ready, receive)
}

func TestCopiesAreBriefWhileTheSubscriptionIsBroken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := testserver.Memory(t)
		f, s := newFleet(t, shared), &flaky{Store: shared, Broadcaster: shared}
		f.opts.StaleIfError = time.Hour
		writer, cut := f.process(), s.connect()
		reader := f.subscribed(s)
		f.getsAll(reader, "k@1", "fallback@1")
		cut()
		for _, value := range []string{"made while subscribed", "made while not"} {
			synctest.Wait()
			check(t, writer.Set(t.Context(), "k", value))
			time.Sleep(5 * time.Second)
			synctest.Wait()
			f.gets(reader, "k", value)
		}

		// With the store and the origin down as well, an old copy is still a fallback.
		check(t, shared.Close())
		f.loadsFail(errOrigin)
		f.getsStale(reader, "fallback", "fallback@1", 10*time.Second)
	})
}

func TestOwedMessagesNeverBecomeWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := testserver.Memory(t)
		spy := testserver.NewSpy(shared)
		f := newFleet(t, mute{spy, shared})
		c := f.process()
		f.gets(c, "kept", "kept@1")
		before := len(spy.Writes())
		for _, key := range numbered("k", 10_001) {
			_ = c.Invalidate(t.Context(), key)
		}
		time.Sleep(time.Minute)
		f.gets(f.process(), "kept", "kept@1")
		f.loaded("kept", 1)
		if stats := c.StoreStats(); len(spy.Writes()) != before+10_001 || stats.OwedMessages != 1 || stats.OpenBreakers != 0 {
			t.Errorf("%d writes, and %+v", len(spy.Writes())-before, stats)
		}
	})
}

func TestOwedTagSparesOtherKeys(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.Tags = byInitial
		f.getsAll(f.process(), "a@1", "b@1")
		c, spy := f.spiedProcess()
		f.change()
		spy.Intercept(func(writes []store.Write, forward func() error) error {
			if len(writes) > 0 && writes[0].Key == f.keys().Head() {
				return testserver.ErrDown
			}
			return forward()
		})
		if err := c.InvalidateTag(f.Context(), "a"); !errors.Is(err, external.ErrNetwork) {
			f.Fatalf("got %v", err)
		}
		f.getsAll(c, "a@2", "b@1")
	})
}

func TestSlowOnErrorHoldsNoCallerPastItsTime(t *testing.T) {
	inBubble(t, func(f *fleet) {
		keys := numbered("k", 500)
		for _, key := range keys {
			testserver.Plant(f, f.opts.Store, f.keys().Key(key), []byte("junk"))
		}
		f.opts.OnError = func(error) { <-f.Context().Done() }
		c := f.process()
		ctx, cancel := context.WithTimeout(f.Context(), 100*time.Millisecond)
		defer cancel()
		must(c.GetAll(ctx, keys))
		testserver.Plant(f, f.opts.Store, f.keys().Tag(keyspace.HashTag("any")), []byte("junk"))
		f.takes(0, time.Second, func() { must(f.process().GetAll(f.Context(), keys)) })
	})
}

// service is the usual owner of a cache: its loader and hooks refer back to it.
type service struct {
	cache *cache
	_     [64]byte
}

func (s *service) load(_ context.Context, key string) (string, error) { return key, nil }
func (s *service) onError(error)                                      {}

// TestMain checks that its goroutines end as well.
func TestCacheDroppedWithoutCloseIsCollected(t *testing.T) {
	server := testserver.Redis(t)
	shared := testserver.OneRedis.Connect(t, server.Addr)
	dropped := func() weak.Pointer[cache] {
		s := new(service)
		s.cache = must(tiered.New(s.load, options{Name: "n", Store: shared, OnError: s.onError, StoreTimeout: 20 * time.Second}))
		must(s.cache.Get(t.Context(), "k"))
		return weak.Make(s.cache)
	}()
	testserver.Eventually(t, "it has been collected, and has unsubscribed", func() bool {
		runtime.GC()
		return dropped.Value() == nil && len(server.Do(t, "pubsub", "channels").([]any)) == 0
	})
}

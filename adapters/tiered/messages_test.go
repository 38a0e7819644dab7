package tiered_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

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
	slow.WithoutRace(t)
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

// A store that comes back empty cannot show what was invalidated while the process was not listening.
func TestResubscribingDropsOldValuesToo(t *testing.T) {
	slow.Test(t)
	server, clk := testserver.Redis(t), clock.NewMock()
	f := newFleet(t, nil)
	f.opts.Clock, f.opts.StaleIfError, f.opts.StoreTimeout = clk, 10*time.Hour, 20*time.Second
	c := f.subscribed(testserver.OneRedis.Connect(t, server.Addr))
	f.gets(c, "k", "k@1")
	clk.Add(f.opts.TTL)
	f.loadsFail(errOrigin)
	f.getsStale(c, "k", "k@1", f.opts.TTL)

	writer, _ := f.deafProcess() // its message is the one that is lost
	check(t, writer.Invalidate(t.Context(), "k"))
	server.Restart(t)
	testserver.Eventually(t, "the invalidated value no longer answers", func() bool {
		_, err := c.Get(t.Context(), "k")
		return errors.Is(err, errOrigin)
	})
}

// throughTwemproxy returns a store whose client is set up as docs/stores.md says.
func throughTwemproxy(t *testing.T, proxy *testserver.Server) store.Store {
	client := goredis.NewClient(&goredis.Options{Addr: proxy.Addr, Protocol: 2, DisableIdentity: true})
	t.Cleanup(func() { _ = client.Close() })
	client.AddHook(redis.SkipHello())
	return must(redis.New(client, redis.Options{}))
}

func TestNoMessagesWorksThroughTwemproxy(t *testing.T) {
	servers := []*testserver.Server{testserver.Redis(t), testserver.Redis(t)}
	f := newFleet(t, throughTwemproxy(t, testserver.Twemproxy(t, servers...)))
	f.opts.StoreTimeout = 20 * time.Second
	unaware := f.process()
	for from, err := range map[string]error{"OnError": f.errs.Take(), "Invalidate": unaware.Invalidate(t.Context(), "k")} {
		if err == nil || !strings.Contains(err.Error(), "NoMessages") {
			t.Errorf("%s gave %v, want it to name NoMessages", from, err)
		}
	}

	clk := clock.NewMock()
	f.opts.NoMessages, f.opts.Clock = true, clk
	f.eachWrite(func(f *fleet, write func(*cache, string) error) {
		writer, reader := f.process(), f.process()
		must(writer.GetAll(t.Context(), numbered("k", 30)))
		f.getsAll(reader, "k0@1", "k1@1", "k29@1")
		f.loaded("k29", 1)
		f.change()
		check(t, write(writer, "k0"))
		f.gets(writer, "k0", "k0@2")
		clk.Add(5 * time.Second)
		f.gets(reader, "k0", "k0@2")
		f.reported(nil)
		if stats := writer.StoreStats(); stats.Broadcasts || stats.Errors > 0 || stats.OwedMessages > 0 {
			t.Errorf("got %+v, want no messages and no errors", stats)
		}
	})
}

package redis_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/external/storetest"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func connect(t *testing.T, opts goredis.Options) *goredis.Client {
	client := goredis.NewClient(&opts)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func TestConformance(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	for name, open := range map[string]func(*testing.T) store.Store{
		"node":    func(t *testing.T) store.Store { return testserver.OneRedis.Store(t) },
		"cluster": func(t *testing.T) store.Store { return testserver.RedisCluster.Store(t) },
		"ring": func(t *testing.T) store.Store {
			client := goredis.NewRing(&goredis.RingOptions{Addrs: map[string]string{
				"a": testserver.Redis(t).Addr, "b": testserver.Redis(t).Addr, "c": testserver.Redis(t).Addr,
			}})
			t.Cleanup(func() { _ = client.Close() })
			return testserver.Must(redis.New(client, redis.Options{}))
		},
		"cluster with a prefix": func(t *testing.T) store.Store {
			client := goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: testserver.RedisCluster.Addrs(t)})
			t.Cleanup(func() { _ = client.Close() })
			return testserver.Must(redis.New(client, redis.Options{Prefix: "team:"}))
		},
		"twemproxy": func(t *testing.T) store.Store {
			proxy := testserver.Twemproxy(t, testserver.Redis(t), testserver.Redis(t))
			client := connect(t, goredis.Options{Addr: proxy.Addr, Protocol: 2, DisableIdentity: true})
			client.AddHook(redis.SkipHello())
			return struct{ store.Store }{testserver.Must(redis.New(client, redis.Options{}))} // it carries no messages
		},
		"resp2 with context timeouts": func(t *testing.T) store.Store {
			client := connect(t, goredis.Options{Addr: testserver.OneRedis.Addrs(t)[0], Protocol: 2, ContextTimeoutEnabled: true})
			return testserver.Must(redis.New(client, redis.Options{}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, open(t))
		})
	}
}

func TestBatchSpansEveryClusterNode(t *testing.T) {
	s, prefix := testserver.RedisCluster.Store(t), testserver.Name()
	var writes []store.Write
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789" {
		writes = append(writes, store.Write{Key: prefix + string(c), Value: []byte("v"), TTL: time.Minute, If: store.IfAbsent})
	}
	testserver.Must(s.Set(t.Context(), writes))
	total := 0
	for _, addr := range testserver.RedisCluster.Addrs(t) {
		keys := testserver.Must(connect(t, goredis.Options{Addr: addr}).Keys(t.Context(), prefix+"*").Result())
		if total += len(keys); len(keys) == 0 {
			t.Errorf("node %s has none of the keys", addr)
		}
	}
	if total != len(writes) {
		t.Errorf("the nodes have %d keys, want %d", total, len(writes))
	}
}

func TestKeyOfAnotherTypeIsAbsent(t *testing.T) {
	for _, setup := range []testserver.Setup{testserver.OneRedis, testserver.RedisCluster} {
		client := goredis.NewUniversalClient(&goredis.UniversalOptions{Addrs: setup.Addrs(t)})
		defer client.Close()
		s, key := setup.Store(t), testserver.Name()
		testserver.Must(client.LPush(t.Context(), key, "a list").Result())
		if values, err := s.Get(t.Context(), []string{key}); err != nil || values[0] != nil {
			t.Errorf("%s: Get gave %q, %v", setup.Name, values, err)
		}
		if applied, err := s.Set(t.Context(), []store.Write{{Key: key, Value: []byte("v"), TTL: time.Minute, If: store.IfAbsent}}); err != nil || !applied[0] {
			t.Errorf("%s: Set gave %v, %v", setup.Name, applied, err)
		}
	}
}

// subscribe returns once the subscription is ready, with the way it ends.
func subscribe(ctx context.Context, t *testing.T, s *redis.Store) <-chan error {
	ready, ended := make(chan struct{}, 10), make(chan error, 1)
	go func() { ended <- s.Subscribe(ctx, "c", func() { ready <- struct{}{} }, func(string) {}) }()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	return ended
}

func TestSubscriptionNoticesASilentServer(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	const pingEvery = time.Second
	server := testserver.Redis(t)
	s := testserver.Must(redis.New(connect(t, goredis.Options{Addr: server.Addr}), redis.Options{PingEvery: pingEvery}))
	ended := subscribe(t.Context(), t, s)
	select {
	case err := <-ended:
		t.Fatalf("a quiet subscription to a healthy server ended: %v", err)
	case <-time.After(3 * pingEvery):
	}
	defer server.Freeze(t)()
	if err := <-ended; !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v, want a timeout", err)
	}
}

func TestSubscribeObeysItsContextDuringTheHandshake(t *testing.T) {
	server := testserver.Redis(t)
	defer server.Freeze(t)()
	s := testserver.Must(redis.New(connect(t, goredis.Options{Addr: server.Addr, ReadTimeout: -1}), redis.Options{}))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := s.Subscribe(ctx, "c", func() {}, func(string) {}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestPanicInAClientHookEndsTheSubscription(t *testing.T) {
	bang := errors.New("bang")
	client := connect(t, goredis.Options{
		Addr:   testserver.OneRedis.Addrs(t)[0],
		Dialer: func(context.Context, string, string) (net.Conn, error) { panic(bang) },
	})
	s := testserver.Must(redis.New(client, redis.Options{}))
	if err := s.Subscribe(t.Context(), "c", func() {}, func(string) {}); !errors.Is(err, bang) {
		t.Errorf("got %v", err)
	}
}

func TestUnsafeClientIsAcceptedWithOneWarning(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	one, nodes := testserver.OneRedis.Addrs(t)[0], testserver.RedisCluster.Addrs(t)
	clients := map[string]goredis.UniversalClient{
		"":              goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: nodes}),
		"Ring":          goredis.NewRing(&goredis.RingOptions{Addrs: map[string]string{"a": one}}),
		"ReadOnly":      goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: nodes, ReadOnly: true}),
		"RouteRandomly": goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: nodes, RouteRandomly: true}),
	}
	caching := &goredis.Options{Addr: one}
	if field := reflect.ValueOf(caching).Elem().FieldByName("ClientSideCacheConfig"); field.IsValid() { // older clients lack it
		field.Set(reflect.New(field.Type().Elem()))
		clients["ClientSideCacheConfig"] = goredis.NewClient(caching)
	}
	for setting, client := range clients {
		log.Reset()
		s := testserver.Must(redis.New(client, redis.Options{}))
		testserver.Must(s.Get(t.Context(), []string{"a", "b"}))
		if got := log.String(); strings.Count(got, "WARN") != min(len(setting), 1) || !strings.Contains(got, setting) {
			t.Errorf("with %q it logged %q", setting, got)
		}
		_ = client.Close()
	}
}

func TestFullServerStillReplacesAndRemoves(t *testing.T) {
	server := testserver.Redis(t)
	s := testserver.OneRedis.Connect(t, server.Addr)
	large := []byte(strings.Repeat("x", 2000))
	for _, key := range []string{"replaced", "removed", "kept"} {
		testserver.Plant(t, s, key, []byte("old"))
	}
	server.Fill(t)
	applied, err := s.Set(t.Context(), []store.Write{
		{Key: "replaced", Value: []byte("newer"), TTL: time.Minute, If: store.IfPrefix, Prefix: []byte("o")},
		{Key: "removed", Value: large, TTL: time.Minute},
		{Key: "kept", Value: large, TTL: time.Minute, If: store.IfPrefix},
		{Key: "new", Value: []byte("v"), TTL: time.Minute},
	})
	held := testserver.Must(s.Get(t.Context(), []string{"replaced", "removed", "kept", "new"}))
	if got := fmt.Sprintf("%v %q", applied, held); !errors.Is(err, store.ErrFull) || got != `[true false false false] ["newer" "" "old" ""]` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestBadArguments(t *testing.T) {
	_, noClient := redis.New(nil, redis.Options{})
	_, nilClient := redis.New((*goredis.Client)(nil), redis.Options{})
	_, negative := redis.New(new(goredis.Client), redis.Options{PingEvery: -1})
	_, idle := redis.New(new(goredis.Client), redis.Options{IdlePingEvery: time.Millisecond})
	_, prefix := redis.New(new(goredis.Client), redis.Options{Prefix: "{team}"})
	for err, want := range map[error]string{
		noClient: "redis: client", nilClient: "redis: client", negative: "redis: PingEvery", idle: "redis: IdlePingEvery", prefix: "redis: Prefix",
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

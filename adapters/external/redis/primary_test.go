package redis_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// pooled returns a store whose client has several idle connections to addr, and retries nothing.
func pooled(t *testing.T, addr string, opts redis.Options) *redis.Store {
	client := connect(t, goredis.Options{Addr: addr, MaxRetries: -1})
	var calls sync.WaitGroup
	for range 8 {
		calls.Go(func() { client.Do(t.Context(), "blpop", "none", 0.05) })
		calls.Go(func() {
			_, _ = client.Pipelined(t.Context(), func(pipe goredis.Pipeliner) error { return pipe.Do(t.Context(), "blpop", "none", 0.05).Err() })
		})
	}
	calls.Wait()
	return testserver.Must(redis.New(client, opts))
}

func get(t *testing.T, s store.Store, key string) string {
	t.Helper()
	values, err := s.Get(t.Context(), []string{key})
	kit.Is(t, err, nil)
	return string(values[0])
}

func TestEachKindOfCallLeavesAServerThatHasBecomeAReplica(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	endpoint := testserver.OneAddress(t)
	open := func() *redis.Store { return pooled(t, endpoint.Addr, redis.Options{}) }
	reader, writer, publisher, unchecked := open(), open(), open(), pooled(t, endpoint.Addr, redis.Options{NoReplicaCheck: true})
	testserver.Plant(t, reader, "k", []byte("old"))
	ended := subscribe(t.Context(), t, open())
	endpoint.Failover(t)
	endpoint.Primary.Do(t, "set", "k", "new")

	kit.Equal(t, "the value without the check", get(t, unchecked, "k"), "old")
	kit.Equal(t, "the value", get(t, reader, "k"), "new")
	applied, err := writer.Set(t.Context(), []store.Write{{Key: "k", Value: []byte("newer"), TTL: time.Minute, If: store.IfPrefix, Prefix: []byte("new")}})
	kit.Equal(t, "a write whose condition fails on the replica", fmt.Sprint(applied, err), "[true] <nil>")

	listener := connect(t, goredis.Options{Addr: endpoint.Primary.Addr}).Subscribe(t.Context(), "news")
	defer listener.Close()
	testserver.Must(listener.Receive(t.Context()))
	kit.Is(t, publisher.Publish(t.Context(), "news", "hello"), nil)
	_, err = listener.ReceiveTimeout(t.Context(), 20*time.Second)
	kit.Is(t, err, nil)

	if err := <-ended; !strings.Contains(err.Error(), "failover") {
		t.Errorf("the subscription ended with %v, want a failover", err)
	}
}

func TestAddressThatLeadsOnlyToAReplica(t *testing.T) {
	server, other := testserver.Redis(t), testserver.Redis(t)
	before := pooled(t, server.Addr, redis.Options{})
	testserver.Plant(t, before, "k", []byte("old"))
	defer other.Freeze(t)() // so that the replica keeps what it has
	host, port, _ := net.SplitHostPort(other.Addr)
	server.Do(t, "replicaof", host, port)

	_, err := before.Get(t.Context(), []string{"k"})
	if err == nil || !strings.Contains(err.Error(), "on a replica") {
		t.Errorf("Get gave %v, want it to name the replica", err)
	}
	err = before.Subscribe(t.Context(), "c", func() { t.Error("a subscription on a replica was ready") }, func(string) {})
	if !strings.Contains(err.Error(), "on a replica") {
		t.Errorf("Subscribe gave %v, want it to name the replica", err)
	}

	// A store that has never had a primary may be meant to read a replica.
	onPurpose := pooled(t, server.Addr, redis.Options{})
	kit.Equal(t, "the value", get(t, onPurpose, "k"), "old")
	reads := server.Calls(t, "mget")
	kit.Equal(t, "the value", get(t, onPurpose, "k"), "old")
	kit.Equal(t, "commands for the second read", server.Calls(t, "mget")-reads, 1)
}

// What went over that connection may have gone to a second primary.
func TestConnectionFoundOnAReplicaIsAGapInTheSubscription(t *testing.T) {
	server, other := testserver.Redis(t), testserver.Redis(t)
	var demoted atomic.Bool
	client := connect(t, goredis.Options{Addr: server.Addr, OnConnect: func(context.Context, *goredis.Conn) error {
		if demoted.Swap(false) {
			server.Do(t, "replicaof", "no", "one")
		}
		return nil
	}})
	s := testserver.Must(redis.New(client, redis.Options{PingEvery: 200 * time.Millisecond, IdlePingEvery: time.Hour}))
	ready := make(chan struct{}, 10)
	go func() { _ = s.Subscribe(t.Context(), "c", func() { ready <- struct{}{} }, func(string) {}) }()
	<-ready

	// The server is a replica for one try of a read, and the client's own retry hides that.
	host, port, _ := net.SplitHostPort(other.Addr)
	server.Do(t, "replicaof", host, port)
	demoted.Store(true)
	get(t, s, "k")
	select {
	case <-ready:
	case <-time.After(20 * time.Second):
		t.Error("ready was not called again")
	}
}

func TestUserWhoMayOnlyRead(t *testing.T) {
	server := testserver.Redis(t)
	server.Do(t, "set", "k", "v")
	server.Do(t, "acl", "setuser", "reader", "on", ">secret", "~*", "+mget")
	s := testserver.Must(redis.New(connect(t, goredis.Options{Addr: server.Addr, Username: "reader", Password: "secret"}), redis.Options{}))
	kit.Equal(t, "the value", get(t, s, "k"), "v")
}

// BenchmarkReplicaCheck reads a head and an entry, with the check and without.
func BenchmarkReplicaCheck(b *testing.B) {
	client := goredis.NewClient(&goredis.Options{Addr: testserver.OneRedis.Addrs(b)[0]})
	defer client.Close()
	keys := []string{testserver.Name(), testserver.Name()}
	reads := func(opts redis.Options) func(int) {
		s := testserver.Must(redis.New(client, opts))
		for _, key := range keys {
			testserver.Plant(b, s, key, make([]byte, 200))
		}
		return func(int) { testserver.Must(s.Get(b.Context(), keys)) }
	}
	testserver.Compare(b, 10, reads(redis.Options{}), reads(redis.Options{NoReplicaCheck: true}))
}

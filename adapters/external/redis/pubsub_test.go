package redis_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestIdleSubscriptionIsTestedRarely(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	const pingEvery = 200 * time.Millisecond
	server := testserver.Redis(t)
	s := testserver.Must(redis.New(connect(t, goredis.Options{Addr: server.Addr}), redis.Options{PingEvery: pingEvery, IdlePingEvery: time.Hour}))
	subscribe(t.Context(), t, s)
	time.Sleep(5 * pingEvery)
	kit.Equal(t, "tests while idle", server.Calls(t, "publish"), 1)

	// After a message they come quickly, and then more and more rarely: at 1, 2, 4 and 8 times pingEvery.
	kit.Is(t, s.Publish(t.Context(), "c", "news"), nil)
	time.Sleep(12 * pingEvery)
	if tests := server.Calls(t, "publish") - 2; tests < 2 || tests > 6 {
		t.Errorf("got %d tests after a message, want about 4", tests)
	}
}

func TestIdleSubscriptionNoticesAFailoverWithinIdlePingEvery(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	endpoint := testserver.OneAddress(t)
	ended := subscribe(t.Context(), t, pooled(t, endpoint.Addr, redis.Options{IdlePingEvery: 2 * time.Second}))
	endpoint.Failover(t)
	select {
	case err := <-ended:
		if !strings.Contains(err.Error(), "failover") {
			t.Errorf("the subscription ended with %v, want a failover", err)
		}
	case <-time.After(20 * time.Second):
		t.Error("the subscription stayed on the replica")
	}
}

// They pile up while the receiver is busy, so that they straddle the end of the client's buffer at every offset.
func TestNoMessageOfABurstIsLost(t *testing.T) {
	const burst = 5000
	client := connect(t, goredis.Options{Addr: testserver.Redis(t).Addr, ReadBufferSize: 256})
	s := testserver.Must(redis.New(client, redis.Options{PingEvery: time.Minute}))
	ready, received := make(chan struct{}, 10), make(chan string)
	go func() {
		_ = s.Subscribe(t.Context(), "c", func() { ready <- struct{}{} }, func(message string) {
			select {
			case received <- message:
			case <-t.Context().Done():
			}
		})
	}()
	<-ready
	testserver.Must(client.Pipelined(t.Context(), func(pipe goredis.Pipeliner) error {
		for i := range burst {
			pipe.Publish(t.Context(), "c", i)
		}
		return nil
	}))
	for i := range burst {
		if got := <-received; got != fmt.Sprint(i) {
			t.Fatalf("got message %s, want %d", got, i)
		}
	}
}

package testserver

import (
	"context"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// Do sends one command to a Redis server, and returns its reply.
func (s *Server) Do(t testing.TB, args ...any) any {
	t.Helper()
	client := goredis.NewClient(&goredis.Options{Addr: s.Addr, Protocol: 2})
	defer client.Close()
	reply, err := client.Do(context.Background(), args...).Result()
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return reply
}

// Role returns "master" or "slave", as a Redis server puts it.
func (s *Server) Role(t testing.TB) string { return s.Do(t, "role").([]any)[0].(string) }

// follow makes a Redis server a replica of the one at addr.
func (s *Server) follow(t testing.TB, addr string) {
	t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	s.Do(t, "replicaof", host, port)
}

// has reports whether a Redis server has key. One that is loading its data has none.
func (s *Server) has(key string) bool {
	client := goredis.NewClient(&goredis.Options{Addr: s.Addr, Protocol: 2})
	defer client.Close()
	return client.Exists(context.Background(), key).Val() == 1
}

// Fill makes a Redis server refuse writes for lack of memory, until empty is called.
func (s *Server) Fill(t testing.TB) (empty func()) {
	t.Helper()
	s.Do(t, "config", "set", "maxmemory-policy", "noeviction", "maxmemory", "1")
	return func() { s.Do(t, "config", "set", "maxmemory", "0") }
}

// Calls returns how often a Redis server has run a command, given in lower case.
func (s *Server) Calls(t testing.TB, command string) int {
	t.Helper()
	_, stats, _ := strings.Cut(s.Do(t, "info", "commandstats").(string), "cmdstat_"+command+":calls=")
	count, _, _ := strings.Cut(stats, ",")
	n, _ := strconv.Atoi(count) // 0 if it has not
	return n
}

// QuickClient returns the options that docs/stores.md gives for a Redis client.
func QuickClient(addrs ...string) *goredis.UniversalOptions {
	return &goredis.UniversalOptions{
		Addrs: addrs, ContextTimeoutEnabled: true,
		DialTimeout: 500 * time.Millisecond, ReadTimeout: 500 * time.Millisecond, DialerRetries: 1, MaxRetries: 1,
	}
}

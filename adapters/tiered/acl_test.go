package tiered_test

import (
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// allow makes a user with the ACL rules that docs/stores.md gives, and then extra.
func allow(t *testing.T, server *testserver.Server, extra ...any) {
	server.Do(t, append([]any{"acl", "setuser", "cache", "on", ">secret", "~cortado:*", "&cortado:*",
		"+mget", "+set", "+del", "+eval", "+publish", "+subscribe", "+ping"}, extra...)...)
}

// user returns a store that logs in as that user.
func user(t *testing.T, server *testserver.Server, extra ...any) store.Store {
	allow(t, server, extra...)
	return onRedis(t, &goredis.UniversalOptions{Addrs: []string{server.Addr}, Username: "cache", Password: "secret"})
}

func TestUserWithNoChannels(t *testing.T) {
	slow.Test(t)
	t.Parallel()
	server := testserver.Redis(t)
	f := newFleet(t, user(t, server, "resetchannels"))
	f.opts.StoreTimeout, f.opts.RetryEvery = 20*time.Second, 10*time.Millisecond
	writer, reader := f.process(), f.process()
	if err := f.errs.Take(); err == nil || !strings.Contains(err.Error(), "&cortado:*") {
		t.Errorf("OnError received %v", err)
	}
	f.getsAll(reader, "k@1", "other@1")
	f.change()
	if err := writer.Invalidate(t.Context(), "k"); err == nil || !strings.Contains(err.Error(), "&cortado:*") {
		t.Errorf("Invalidate gave %v", err)
	}
	f.gets(writer, "k", "k@2")
	writes := server.Calls(t, "set")
	f.comesToGet(reader, "k", "k@2")
	f.gets(reader, "other", "other@1")
	if stats := writer.StoreStats(); server.Calls(t, "set") != writes || stats.OwedWrites != 0 || stats.OwedMessages != 1 || stats.Subscribed {
		t.Errorf("%d more writes, and %+v", server.Calls(t, "set")-writes, stats)
	}

	allow(t, server)
	testserver.Eventually(t, "the message is sent", func() bool {
		stats := writer.StoreStats()
		return stats.OwedMessages == 0 && stats.Subscribed
	})
}

func TestDocumentedACLIsEnoughOnACluster(t *testing.T) {
	nodes := testserver.RedisCluster.Servers(t)
	for _, node := range nodes {
		allow(t, node, "+cluster|shards", "+cluster|slots", "+command", "+asking")
	}
	f := newFleet(t, onRedis(t, &goredis.UniversalOptions{Addrs: []string{nodes[0].Addr}, IsClusterMode: true, Username: "cache", Password: "secret"}))
	f.opts.StoreTimeout = 20 * time.Second
	f.eachWrite(func(f *fleet, write func(*cache, string) error) {
		writer, reader := f.subscribed(f.opts.Store), f.subscribed(f.opts.Store)
		f.getsAll(reader, "k@1", "other@1")
		f.change()
		check(t, write(writer, "k"))
		f.comesToGet(reader, "k", "k@2")
		f.reported(nil)
	})
}

func TestRefusalNamesWhatTheACLLacks(t *testing.T) {
	server := testserver.Redis(t)
	for _, c := range []struct {
		rule, clientName, want string
	}{
		{"+ping", "service", "needs +client|setname:"},
		{"-eval", "", "needs +eval:"},
		{"-mget", "", "needs +mget:"},
		{"-publish", "", "needs +publish:"},
		{"resetkeys", "", "needs the key pattern ~cortado:*:"},
	} {
		allow(t, server, c.rule)
		f := newFleet(t, onRedis(t, &goredis.UniversalOptions{Addrs: []string{server.Addr}, Username: "cache", Password: "secret", ClientName: c.clientName}))
		f.opts.StoreTimeout = 20 * time.Second
		if err := f.process().Set(t.Context(), "k", "v"); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %s", c.rule, err, c.want)
		}
	}
	allow(t, server, "+client|setname")
	f := newFleet(t, nil)
	f.opts.StoreTimeout = 20 * time.Second
	c := f.subscribed(onRedis(t, &goredis.UniversalOptions{Addrs: []string{server.Addr}, Username: "cache", Password: "secret", ClientName: "service"}))
	check(t, c.Set(t.Context(), "k", "v"))
	f.reported(nil)
}

func TestUserWhoHasOnlyAPrefix(t *testing.T) {
	server := testserver.Redis(t)
	allow(t, server, "resetkeys", "resetchannels", "~team-a:*", "&team-a:*")
	connect := func(prefix string) store.Store {
		client := goredis.NewClient(&goredis.Options{Addr: server.Addr, Username: "cache", Password: "secret"})
		t.Cleanup(func() { _ = client.Close() })
		return must(redis.New(client, redis.Options{Prefix: prefix}))
	}
	f := newFleet(t, connect("team-a:"))
	f.opts.StoreTimeout = 20 * time.Second
	f.eachWrite(func(f *fleet, write func(*cache, string) error) {
		writer, reader := f.subscribed(f.opts.Store), f.subscribed(f.opts.Store)
		f.getsAll(reader, "k@1", "other@1")
		if key := "team-a:" + f.keys().Key("k"); server.Do(t, "exists", key) != int64(1) {
			t.Errorf("the server has %v, want %s", server.Do(t, "keys", "*"), key)
		}
		f.change()
		check(t, write(writer, "k"))
		f.comesToGet(reader, "k", "k@2")
		f.reported(nil)
	})
	if refusals := server.Do(t, "acl", "log").([]any); len(refusals) > 0 {
		t.Errorf("the server refused %v, want nothing", refusals)
	}
	f.opts.Store = connect("team-b:")
	if err, want := f.process().Invalidate(t.Context(), "k"), "~team-b:cortado:*"; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

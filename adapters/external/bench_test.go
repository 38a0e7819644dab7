package external_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

type profile struct {
	ID      int
	Name    string
	Email   string
	Roles   []string
	Created time.Time
}

// bare is a client used with no cache around it. get reads one key with its
// single-key command, and getAll reads many in the fewest round trips.
type bare struct {
	set    func(key string, value []byte) error
	get    func(ctx context.Context, key string) ([]byte, error)
	getAll func(ctx context.Context, keys []string, each func(key string, value []byte)) error
}

func bareRedis(b *testing.B, addrs []string) bare {
	client := goredis.NewUniversalClient(&goredis.UniversalOptions{Addrs: addrs})
	b.Cleanup(func() { _ = client.Close() })
	return bare{
		set: func(key string, value []byte) error { return client.Set(b.Context(), key, value, time.Hour).Err() },
		get: func(ctx context.Context, key string) ([]byte, error) { return client.Get(ctx, key).Bytes() },
		getAll: func(ctx context.Context, keys []string, each func(string, []byte)) error {
			if len(addrs) == 1 {
				values, err := client.MGet(ctx, keys...).Result()
				for i, value := range values {
					each(keys[i], []byte(value.(string)))
				}
				return err
			}
			cmds, err := client.Pipelined(ctx, func(pipe goredis.Pipeliner) error {
				for _, key := range keys {
					pipe.Get(ctx, key)
				}
				return nil
			})
			for i, cmd := range cmds {
				value, _ := cmd.(*goredis.StringCmd).Bytes()
				each(keys[i], value)
			}
			return err
		},
	}
}

func bareMemcached(b *testing.B, addrs []string) bare {
	client := memcache.New(addrs...)
	b.Cleanup(func() { _ = client.Close() })
	return bare{
		set: func(key string, value []byte) error { return client.Set(&memcache.Item{Key: key, Value: value}) },
		get: func(_ context.Context, key string) ([]byte, error) {
			item, err := client.Get(key)
			if err != nil {
				return nil, err
			}
			return item.Value, nil
		},
		getAll: func(_ context.Context, keys []string, each func(string, []byte)) error {
			items, err := client.GetMulti(keys)
			for key, item := range items {
				each(key, item.Value)
			}
			return err
		},
	}
}

// BenchmarkAgainstBareClient reads through a direct cache and through the bare
// client with the same codec. "trusted" is "get" with a HeadTTL.
func BenchmarkAgainstBareClient(b *testing.B) {
	for _, c := range []struct {
		setup   testserver.Setup
		connect func(*testing.B, []string) bare
	}{
		{testserver.OneRedis, bareRedis}, {testserver.RedisCluster, bareRedis},
		{testserver.OneMemcached, bareMemcached}, {testserver.ThreeMemcached, bareMemcached},
	} {
		b.Run(c.setup.Name, func(b *testing.B) { benchmarkStore(b, c.setup, c.connect(b, c.setup.Addrs(b))) })
	}
}

func benchmarkStore(b *testing.B, setup testserver.Setup, client bare) {
	codec := external.JSON[profile]()
	cache := open(b, external.Options[profile]{Name: "profiles", Store: setup.Store(b)})
	trusting := open(b, external.Options[profile]{Name: "profiles", Store: setup.Store(b), HeadTTL: time.Second})
	keys := make([]string, 100)
	for i := range keys {
		keys[i] = fmt.Sprint("user-", 1000+i)
		value := profile{i, "User " + keys[i], keys[i] + "@example.com", []string{"reader", "editor"}, time.Unix(1e9, 0).UTC()}
		must(cache.Put(b.Context(), keys[i], value, external.Always))
		check(b, client.set(keys[i], must(codec.Marshal(value))))
	}

	for _, c := range []struct {
		name string
		ctx  context.Context
	}{{"background", context.Background()}, {"cancellable", b.Context()}} {
		ctx := c.ctx
		for name, cache := range map[string]*external.Cache[profile]{"get": cache, "trusted": trusting} {
			b.Run(name+"/"+c.name, func(b *testing.B) {
				testserver.Compare(b, 10, func(i int) { must(cache.Get(ctx, keys[i%len(keys)])) },
					func(i int) { must(codec.Unmarshal(must(client.get(ctx, keys[i%len(keys)])))) })
			})
		}
		b.Run("bulk100/"+c.name, func(b *testing.B) {
			testserver.Compare(b, 10, func(int) {
				if len(must(cache.GetAll(ctx, keys))) != len(keys) {
					b.Fatal("a key is missing")
				}
			}, func(int) {
				values := make(map[string]profile, len(keys))
				check(b, client.getAll(ctx, keys, func(key string, data []byte) { values[key] = must(codec.Unmarshal(data)) }))
			})
		})
	}
}

// Member is one process of a fleet under test. It serves its caches over HTTP on
// loopback, prints the address, and ends when its input does.
//
// `make rollout` builds it against each release too, so it may name only what the
// first one exports. Newer options reach it as JSON, which an old build ignores.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memcached"
	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

// config is the program's one argument.
type config struct {
	Origin    string // a URL that gives the value for ?key=
	Deadline  time.Duration
	Memcached []string
	Redis     goredis.UniversalOptions
	Store     redis.Options
	Cache     tiered.Options[string, string]
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func (c *config) connect() store.Store {
	if c.Memcached == nil {
		return must(redis.New(goredis.NewUniversalClient(&c.Redis), c.Store))
	}
	client := memcache.New(c.Memcached...)
	client.MaxIdleConns = 16
	return must(memcached.New(client, memcached.Options{}))
}

func (c *config) load(ctx context.Context, key string) (string, error) {
	reply, err := http.DefaultClient.Do(must(http.NewRequestWithContext(ctx, http.MethodGet, c.Origin+"?key="+url.QueryEscape(key), nil)))
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	if reply.StatusCode == http.StatusNotFound {
		return "", tiered.ErrNotFound
	}
	value, err := io.ReadAll(reply.Body)
	return string(value), err
}

func main() {
	var c config
	must(0, json.Unmarshal([]byte(os.Args[1]), &c))
	http.DefaultTransport.(*http.Transport).MaxIdleConnsPerHost = 64
	c.Cache.Store = c.connect()
	c.Cache.Tags = func(key, _ string) []string { return strings.Split(key, "/")[:1] }
	c.Cache.OnError = func(err error) { log.Print("OnError: ", err) }
	cache := must(tiered.New(c.load, c.Cache))
	direct := must(external.New(external.Options[string]{Name: c.Cache.Name + "-direct", Store: c.Cache.Store, OnError: c.Cache.OnError}))

	call := func(ctx context.Context, op, key, value string) (string, error) {
		switch op {
		case "get":
			return cache.Get(ctx, key)
		case "set":
			return "", cache.Set(ctx, key, value)
		case "invalidate":
			return "", cache.Invalidate(ctx, key)
		case "tag":
			return "", cache.InvalidateTag(ctx, key)
		case "all":
			return "", cache.InvalidateAll(ctx)
		case "stats":
			stats, err := json.Marshal(cache.Stats())
			return string(stats), err
		case "direct-get":
			return direct.Get(ctx, key)
		case "direct-put":
			_, err := direct.Put(ctx, key, value, external.Always)
			return "", err
		case "direct-remove":
			return "", direct.Remove(ctx, key)
		case "direct-all":
			return "", direct.RemoveAll(ctx)
		}
		return "", errors.ErrUnsupported
	}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		log.Fatal(http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ctx, cancel := context.WithTimeout(r.Context(), c.Deadline)
			defer cancel()
			value, err := call(ctx, r.FormValue("op"), r.FormValue("key"), r.FormValue("value"))
			if err != nil {
				http.Error(w, err.Error(), http.StatusInternalServerError)
				return
			}
			fmt.Fprint(w, value)
		})))
	}()
	fmt.Println(listener.Addr())
	must(io.Copy(io.Discard, os.Stdin))
}

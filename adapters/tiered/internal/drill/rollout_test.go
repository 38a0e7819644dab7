//go:build unix

package drill

import (
	"encoding/json"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// TestRollout has two processes of a release and two of this tree share a store.
func TestRollout(t *testing.T) {
	if *oldMember == "" {
		t.Skip("run `make rollout`")
	}
	newMember := buildMember(t)
	for _, setup := range []testserver.Setup{testserver.OneRedis, testserver.RedisCluster, testserver.ThreeMemcached} {
		t.Run(setup.Name, func(t *testing.T) {
			r := &rollout{T: t, origin: newOrigin(t, 100*time.Millisecond), messages: setup.Name != testserver.ThreeMemcached.Name}
			cache := object{"Name": testserver.Name(), "NotFoundTTL": time.Hour, "RecordStats": true}
			config := object{"Origin": r.origin.url, "Deadline": 20 * time.Second, "Cache": cache, "Redis": object{"Addrs": setup.Addrs(t)}}
			if !r.messages {
				config["Memcached"], cache["LocalTTL"] = setup.Addrs(t), 200*time.Millisecond
			}
			old := []*member{startMember(t, *oldMember, config), startMember(t, *oldMember, config)}
			next := []*member{startMember(t, newMember, config), startMember(t, newMember, config)}
			r.all = append(old, next...)
			r.exchange("old", old[0], next[0])
			r.exchange("new", next[0], old[0])

			// A refresh holds a lease over a value that is still fresh.
			config["Cache"] = object{"RefreshAfter": 200 * time.Millisecond, "HeadTTL": time.Second}
			maps.Copy(config["Cache"].(object), cache)
			refresher := startMember(t, newMember, config)
			r.gets(refresher, "get", "refreshed", "0")
			r.origin.change("refreshed")
			r.comesToGet(refresher, "refreshed", "1")
			r.gets(old[0], "get", "refreshed", "1")

			// Only this tree archives the invalidations that leave the head's log, and reads them.
			config["Cache"] = object{"HeadTTL": time.Millisecond}
			maps.Copy(config["Cache"].(object), cache)
			r.outlastsTheLog("old", old[0], func() *member { return startMember(t, newMember, config) })
			r.outlastsTheLog("new", next[0], func() *member { return startMember(t, newMember, config) })
			r.outlastsTheLog("new-to-old", next[0], func() *member { return startMember(t, *oldMember, config) })

			for _, m := range append(r.all, refresher) {
				if strings.Contains(m.log(), "OnError") {
					t.Errorf("a process reported:\n%s", m.log())
				}
			}
		})
	}
}

type rollout struct {
	*testing.T
	origin   *origin
	all      []*member
	messages bool
}

func (r *rollout) gets(m *member, op, key, want string) {
	r.Helper()
	got, err := m.call(op, key, "")
	if err != nil {
		got = err.Error()
	}
	if got != want {
		r.Errorf("%s %s gave %q, want %q", op, key, got, want)
	}
}

func (r *rollout) comesToGet(m *member, key, want string) {
	r.Helper()
	testserver.Eventually(r, key+" is "+want, func() bool { return must(m.call("get", key, "")) == want })
}

// loadAndThen has m load key, and calls then while it is loading.
func (r *rollout) loadAndThen(m *member, key, want string, then func()) {
	var load sync.WaitGroup
	defer load.Wait()
	load.Go(func() { r.gets(m, "get", key, want) })
	testserver.Eventually(r, "it is loading", func() bool { return r.origin.loadsOf(key) > 0 })
	then()
}

// outlastsTheLog checks that a new process obeys an invalidation that has left the head's log.
func (r *rollout) outlastsTheLog(from string, writer *member, start func() *member) {
	gone, kept := from+"-gone/k", from+"-kept/k"
	for _, key := range []string{gone, kept} {
		must(writer.call("set", key, "set"))
	}
	must(writer.call("tag", from+"-gone", ""))
	for range 2 * keyspace.LogSize {
		must(writer.call("tag", "unrelated", ""))
	}
	reader := start()
	r.gets(reader, "get", gone, "0")
	r.gets(reader, "get", kept, "set")
}

// exchange checks everything that passes from one build to the other.
func (r *rollout) exchange(from string, a, b *member) {
	notFound := cortado.ErrNotFound.Error()
	for key, want := range map[string]string{from + "/cold": "0", "absent/" + from: notFound} {
		r.loadAndThen(a, key, want, func() {
			var waiters sync.WaitGroup
			for _, m := range r.all {
				waiters.Go(func() { r.gets(m, "get", key, want) })
			}
			waiters.Wait()
		})
		if n := r.origin.loadsOf(key); n != 1 {
			r.Errorf("%s was loaded %d times", key, n)
		}
	}
	var stats cortado.Stats
	must(0, json.Unmarshal([]byte(must(b.call("stats", "", ""))), &stats))
	if r.messages && stats.Weight < 2 {
		r.Errorf("a message about a lease dropped copies: %+v", stats)
	}

	for _, op := range []string{"set", "invalidate", "tag", "all"} {
		write := func(key string) {
			version := strconv.Itoa(r.origin.change(key))
			if op == "tag" {
				key, _, _ = strings.Cut(key, "/")
			}
			must(a.call(op, key, version))
		}
		copied, loading := fmt.Sprint(from, op, "1/copied"), fmt.Sprint(from, op, "2/loading")
		for _, m := range r.all {
			r.gets(m, "get", copied, "0")
		}
		write(copied)
		for _, m := range r.all {
			r.comesToGet(m, copied, "1")
		}
		r.loadAndThen(b, loading, "0", func() { write(loading) })
		r.gets(a, "get", loading, "1")
		r.comesToGet(b, loading, "1")
	}

	for _, removal := range []string{"direct-remove", "direct-all"} {
		must(a.call("direct-put", "k", from))
		r.gets(b, "direct-get", "k", from)
		must(a.call(removal, "k", ""))
		r.gets(b, "direct-get", "k", notFound)
	}
}

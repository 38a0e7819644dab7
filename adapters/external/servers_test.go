package external_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func (f *fixture) keys() keyspace.Namespace { return keyspace.NewNamespace(f.opts.Name, "") }

func TestLosingOneServerOfThreeCostsOnlyItsKeys(t *testing.T) {
	servers := []*testserver.Server{testserver.Memcached(t), testserver.Memcached(t), testserver.Memcached(t)}
	s := testserver.ThreeMemcached.Connect(t, testserver.Addrs(servers...)...)
	router, keys := s.(store.Router), numbered(60)
	for mode := range external.Transactional + 1 {
		f := newFixture(t, s, mode)
		f.opts.Mode = mode
		f.cache = open(t, f.opts) // with no spy, which would hide the servers
		for _, key := range keys {
			f.otherPut(key, "old")
		}
		victim := servers[slices.IndexFunc(servers, func(s *testserver.Server) bool { return s.Addr != router.ServerOf(f.keys().Head()) })]
		safe := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return router.ServerOf(f.keys().Key(key)) == victim.Addr })
		victim.Kill()

		for range 2 { // a request must not remember a failure as a miss
			values, err := f.cache.GetAll(f.ctx, keys)
			if wantKind(t, err, external.ErrNetwork); len(values) != len(safe) {
				t.Fatalf("%d values beside the error, want %d", len(values), len(safe))
			}
		}
		for _, key := range keys {
			_, _ = f.cache.Put(f.ctx, key, "new", external.Always)
		}
		_ = f.work.Commit(f.ctx)
		for _, key := range safe {
			f.stored(key, "new")
		}
		victim.Restart(t)
	}
}

// sharded makes a store look like many servers, one for each last letter of a key.
type sharded struct {
	store.Store
	headReads atomic.Int64
	frozen    chan struct{} // holds reads of the key "frozen"
}

func (*sharded) ServerOf(key string) string { return key[len(key)-1:] }

func (s *sharded) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if strings.HasSuffix(keys[0], "frozen") {
		<-s.frozen
	}
	values, err := s.Store.Get(ctx, keys)
	if strings.HasSuffix(keys[0], ":h") {
		s.headReads.Add(1)
		time.Sleep(time.Millisecond)
	}
	return values, err
}

func TestFrozenServerDoesNotUseUpTheOthersWorkers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &sharded{Store: testserver.Memory(t), frozen: make(chan struct{})}
		defer close(s.frozen)
		c := open(t, external.Options[string]{Name: "c", Store: s, Timeout: time.Second})
		must(c.Put(t.Context(), "k", "v", external.Always))
		for range 300 {
			_, err := c.Get(t.Context(), "frozen")
			wantKind(t, err, external.ErrTimeout)
		}
		wantValue(t.Context(), t, c, "k", "v")
	})
}

func TestConcurrentReadersShareAHeadButNeverAnOlderOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &sharded{Store: testserver.Memory(t)}
		opts := external.Options[string]{Name: "c", Store: s}
		c, other := open(t, opts), open(t, opts)
		must(c.Put(t.Context(), "k", "v", external.Always))
		s.headReads.Store(0)

		var readers sync.WaitGroup
		readers.Go(func() { wantValue(t.Context(), t, c, "k", "v") })
		synctest.Wait() // its head is on the way back
		check(t, other.RemoveAll(t.Context()))
		for range 100 {
			readers.Go(func() { wantValue(t.Context(), t, c, "k", miss) })
		}
		if readers.Wait(); s.headReads.Load() != 2 {
			t.Errorf("%d reads of the head", s.headReads.Load())
		}
	})
}

func TestTrustedHead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Direct)
		f.opts.HeadTTL = time.Second
		f.cache = open(t, f.opts)
		f.put("k", "v")
		f.sees("k", "v")
		check(t, f.other.RemoveAll(f.ctx))
		time.Sleep(time.Second - 1)
		f.sees("k", "v")
		time.Sleep(time.Nanosecond)
		f.sees("k", miss)

		// Only another process's RemoveAll is ever late.
		for _, then := range []func(){func() { f.otherPut("k", "new") }, func() { f.put("k", "new") }} {
			f.put("k", "v")
			f.sees("k", "v")
			check(t, f.other.RemoveAll(f.ctx))
			then()
			f.sees("k", "new")
			f.stored("k", "new")
		}
		check(t, f.cache.RemoveAll(f.ctx))
		f.sees("k", miss)
	})
}

func TestTrustedHeadSpreadsReadsOverACluster(t *testing.T) {
	nodes := testserver.RedisCluster.Servers(t)
	c := open(t, external.Options[string]{Name: "spread", Store: testserver.RedisCluster.Store(t), HeadTTL: time.Minute})
	keys := numbered(900)
	must(c.Put(t.Context(), keys[0], "v", external.Always))
	var reads []int
	for _, node := range nodes {
		reads = append(reads, -node.Calls(t, "mget"))
	}
	for _, key := range keys {
		_, _ = c.Get(t.Context(), key)
	}
	total := 0
	for i, node := range nodes {
		reads[i] += node.Calls(t, "mget")
		total += reads[i]
	}
	if t.Log(reads); total < len(keys) || float64(slices.Max(reads)) > 1.2*float64(total)/3 {
		t.Errorf("the nodes saw %v reads", reads)
	}
}

func TestCacheDroppedWithoutCloseIsCollected(t *testing.T) {
	kit.Collected(t, func() *external.Cache[string] {
		c := must(external.New(external.Options[string]{}))
		must(c.Put(context.Background(), "k", "v", external.Always))
		return c
	})
}

func TestStoreErrorThatWrapsErrNotFoundIsNoMiss(t *testing.T) {
	f := newFixture(t, testserver.Memory(t), external.Direct)
	f.spy.Intercept(func([]store.Write, func() error) error { return external.ErrNotFound })
	_, err := f.cache.Get(f.ctx, "k")
	wantKind(t, err, external.ErrNetwork)
}

func TestFullRedis(t *testing.T) {
	server := testserver.Redis(t)
	f := newFixture(t, testserver.OneRedis.Connect(t, server.Addr), external.Direct)
	for _, key := range []string{"hit", "removed", "replaced"} {
		f.put(key, "v")
	}
	server.Fill(t)
	f.opts.TTL = 100 * time.Hour // so that the head is due renewal
	f.cache = open(t, f.opts)
	f.loads("hit", "loaded", "v", nil)
	check(t, f.cache.Remove(f.ctx, "removed", "never stored"))
	f.stored("removed", miss)
	f.put("replaced", "w")
	f.stored("replaced", "w")
	if _, err := f.cache.Put(f.ctx, "new", "v", external.Always); !errors.Is(err, store.ErrFull) || !errors.Is(err, external.ErrNetwork) {
		t.Errorf("got %v", err)
	}
	check(t, f.cache.RemoveAll(f.ctx))
	f.stored("hit", miss)
}

func TestHitSurvivesAHeadThatCannotBeRenewed(t *testing.T) {
	f := newFixture(t, testserver.Memory(t), external.Direct)
	f.put("k", "v")
	f.opts.Store, f.opts.TTL = f.spy, 100*time.Hour
	f.cache = open(t, f.opts)
	f.spy.Intercept(func(writes []store.Write, forward func() error) error {
		if len(writes) > 0 {
			return testserver.ErrDown
		}
		return forward()
	})
	f.loads("k", "loaded", "v", nil)
	wantKind(t, f.errs.Take(), external.ErrNetwork)
}

func TestAnotherSchemaIsReportedWithACountAndHoldsNobodyUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Direct)
		keys := numbered(500)
		for _, key := range keys {
			f.otherPut(key, "v")
		}
		f.opts.SchemaVersion, f.opts.OnError = 2, func(err error) { f.errs.Add(err); time.Sleep(5 * time.Second) }
		c := open(t, f.opts)
		for range 2 {
			ctx, cancel := context.WithTimeout(f.ctx, 100*time.Millisecond)
			began := time.Now()
			if must(c.GetAll(ctx, keys)); time.Since(began) > 100*time.Millisecond {
				t.Errorf("it took %v", time.Since(began))
			}
			cancel()
			time.Sleep(10 * time.Second)
		}
		if reports := strings.Split(f.errs.Take().Error(), "\n"); len(reports) != 2 || !strings.Contains(reports[1], "499 more") {
			t.Errorf("got %q", reports)
		}
	})
}

package external_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func upper(calls *[][]string) func(context.Context, []string) (map[string]string, error) {
	return func(_ context.Context, keys []string) (map[string]string, error) {
		*calls = append(*calls, slices.Clone(keys))
		values := map[string]string{"unasked": "x"}
		for _, key := range keys {
			values[key] = strings.ToUpper(key)
		}
		slices.Reverse(keys) // the slice is the factory's own
		return values, nil
	}
}

func (f *fixture) wantMap(got map[string]string, pairs ...string) {
	f.Helper()
	want := map[string]string{}
	for pair := range slices.Chunk(pairs, 2) {
		want[pair[0]] = pair[1]
	}
	if !maps.Equal(got, want) {
		f.Fatalf("got %v, want %v", got, want)
	}
}

func TestReads(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		f.otherPut("a", "1")
		f.otherPut("empty", "")
		f.sees("a", "1")
		f.sees("b", miss)
		f.loads("a", "unused", "1", func() { f.Error("the supplier ran for a hit") })
		f.loads("b", "2", "2", nil)
		f.wantMap(must(f.cache.GetAll(f.ctx, []string{"a", "b", "c", "a", "empty"})), "a", "1", "b", "2", "empty", "")

		var calls [][]string
		f.wantMap(must(f.cache.GetAllOrLoad(f.ctx, []string{"a", "c", "d", "c"}, upper(&calls))), "a", "1", "c", "C", "d", "D")
		must(f.cache.GetAllOrLoad(f.ctx, []string{"c", "d"}, upper(&calls)))
		if fmt.Sprint(calls) != "[[c d]]" {
			f.Errorf("the factory's calls were %v, want one with the missing keys", calls)
		}
		f.commit()
		f.wantMap(must(f.other.GetAll(f.ctx, []string{"b", "c", "d", "unasked"})), "b", "2", "c", "C", "d", "D")
	})
}

func TestFutures(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		ctx, c := f.ctx, f.cache
		var calls [][]string
		must(external.Go(ctx, func(ctx context.Context) (bool, error) { return c.Put(ctx, "a", "1", external.Always) }).Await(ctx))
		got := must(future.All(
			c.GetAsync(ctx, "a"),
			c.GetOrLoadAsync(ctx, "b", func(context.Context) (string, error) { return "2", nil }),
		).Await(ctx))
		if !slices.Equal(got, []string{"1", "2"}) {
			f.Errorf("got %v", got)
		}
		f.wantMap(must(c.GetAllAsync(ctx, []string{"a", "c"}).Await(ctx)), "a", "1")
		f.wantMap(must(c.GetAllOrLoadAsync(ctx, []string{"b", "c"}, upper(&calls)).Await(ctx)), "b", "2", "c", "C")
		_, err := c.GetAsync(ctx, "z").Await(ctx)
		wantKind(f.T, err, external.ErrNotFound)
	})
}

func TestPutPolicies(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		try := func(value string, policy external.Policy, wantStored bool, want string) {
			f.Helper()
			if stored := must(f.cache.Put(f.ctx, "k", value, policy)); stored != wantStored {
				f.Fatalf("Put of %s gave %t", value, stored)
			}
			f.sees("k", want)
			f.commit()
			f.stored("k", want)
		}
		for _, remove := range []func() error{
			func() error { return f.cache.Remove(f.ctx, "k", "other", "k") },
			func() error { return f.cache.RemoveAll(f.ctx) },
		} {
			try("1", external.ReplaceOnly, false, miss)
			try("2", external.AddOnly, true, "2")
			try("3", external.AddOnly, false, "2")
			try("4", external.ReplaceOnly, true, "4")
			try("5", external.Always, true, "5")
			check(f, remove())
		}
		try("6", external.AddOnly, true, "6")
		check(f, f.errs.Take())
	})
}

func TestFactoryThatOmitsAKey(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		_, err := f.cache.GetAllOrLoad(f.ctx, []string{"a", "b"}, func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"a": "1", "c": "3"}, nil
		})
		wantKind(f.T, err, external.ErrFactoryResult)
		f.commit()
		f.stored("a", miss)
	})
}

func TestPanicInTraceLoadFailsTheCall(t *testing.T) {
	boom := errors.New("boom")
	c := open(t, external.Options[string]{Name: "n", TraceLoad: func(context.Context) (context.Context, func(error)) { panic(boom) }})
	_, err := c.GetOrLoad(t.Context(), "k", func(context.Context) (string, error) { return "v", nil })
	wantKind(t, err, boom)
}

func TestSupplierFailures(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		boom := errors.New("boom")
		_, err := f.cache.GetOrLoad(f.ctx, "k", func(context.Context) (string, error) { return "ignored", boom })
		wantKind(f.T, err, boom)
		_, err = f.cache.GetOrLoad(f.ctx, "k", func(context.Context) (string, error) { panic("bang") })
		if !errors.As(err, new(*future.PanicError)) {
			f.Errorf("a panic gave %v", err)
		}
		f.commit()
		f.stored("k", miss)
	})
}

func TestNoKeysNoRoundTrip(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		f.wantMap(must(f.cache.GetAll(f.ctx, nil)))
		f.wantMap(must(f.cache.GetAllOrLoad(f.ctx, nil, nil)))
		check(f, f.cache.Remove(f.ctx))
		f.commit()
		if n := f.spy.Gets.Load() + f.spy.Sets.Load(); n != 0 {
			f.Errorf("%d calls of the store", n)
		}
	})
}

func numbered(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint("k", i))
	}
	return keys
}

func TestBulkReadIsOneRoundTrip(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		must(f.other.GetAllOrLoad(f.ctx, numbered(100), upper(new([][]string))))
		if got := must(f.cache.GetAll(f.ctx, numbered(120))); len(got) != 100 || f.spy.Gets.Load() != 1 || f.spy.Sets.Load() != 0 {
			f.Errorf("%d values in %d reads and %d writes", len(got), f.spy.Gets.Load(), f.spy.Sets.Load())
		}
	})
}

func TestLargeBatchesAreSplit(t *testing.T) {
	f := newFixture(t, testserver.Memory(t), external.Direct)
	keys := numbered(keyspace.MaxRead + 10)
	must(f.cache.GetAllOrLoad(f.ctx, keys, upper(new([][]string))))
	f.spy.Gets.Store(0)
	got := must(f.cache.GetAll(f.ctx, keys))
	for _, key := range keys {
		if got[key] != strings.ToUpper(key) {
			t.Fatalf("%s is %q", key, got[key])
		}
	}
	if n := f.spy.Gets.Load(); n != 2 {
		t.Errorf("%d reads, want 2", n)
	}
}

func TestSupplierLosesToAnyWrite(t *testing.T) {
	for _, mode := range []external.Mode{external.Direct, external.StableRead} {
		inMode(t, mode, func(f *fixture) {
			f.loads("cleared", "mine", "mine", func() { check(f, f.other.RemoveAll(f.ctx)) })
			f.loads("removed", "mine", "mine", func() { check(f, f.other.Remove(f.ctx, "removed")) })
			f.loads("put", "mine", "winner", func() { f.otherPut("put", "winner") })
			f.sees("put", "winner")
			f.wantMap(must(f.other.GetAll(f.ctx, []string{"put", "removed", "cleared"})), "put", "winner")
		})
	}
}

func TestVersions(t *testing.T) {
	inMode(t, external.Direct, func(f *fixture) {
		version := func() external.Version {
			_, v, err := f.other.GetVersioned(f.ctx, "k")
			check(f, err)
			return v
		}
		want := func(done, want bool, value string) {
			f.Helper()
			if done != want {
				f.Fatalf("got %t, want %t", done, want)
			}
			f.stored("k", value)
		}
		_, _, err := f.cache.GetVersioned(f.ctx, "k")
		wantKind(f.T, err, external.ErrNotFound)
		want(must(f.cache.ReplaceIf(f.ctx, "k", "", "v")), false, miss)

		f.put("k", "same")
		first := version()
		f.put("k", "same")
		want(must(f.cache.ReplaceIf(f.ctx, "k", first, "lost")), false, "same")
		want(must(f.cache.RemoveIf(f.ctx, "k", first)), false, "same")
		want(must(f.cache.ReplaceIf(f.ctx, "k", version(), "new")), true, "new")
		last := version()
		want(must(f.cache.RemoveIf(f.ctx, "k", last)), true, miss)
		want(must(f.cache.ReplaceIf(f.ctx, "k", last, "lost")), false, miss)

		f.put("k", "old")
		last = version()
		check(f, f.cache.RemoveAll(f.ctx))
		want(must(f.cache.ReplaceIf(f.ctx, "k", last, "lost")), false, miss)
	})
	f := newFixture(t, testserver.Memory(t), external.StableRead)
	_, _, err := f.cache.GetVersioned(f.ctx, "k")
	wantKind(t, err, errors.ErrUnsupported)
}

func TestConcurrentWriters(t *testing.T) {
	slow.Test(t)
	testserver.EachStore(t, func(t *testing.T, s store.Store) {
		const writers, each = 8, 10
		ctx, opts := t.Context(), external.Options[int]{Name: testserver.Name(), Store: s}
		var added atomic.Int64
		var wg sync.WaitGroup
		for range writers {
			c := open(t, opts)
			wg.Go(func() {
				if must(c.Put(ctx, "counter", 0, external.AddOnly)) {
					added.Add(1)
				}
				for done := 0; done < each; {
					if n, version, _ := c.GetVersioned(ctx, "counter"); must(c.ReplaceIf(ctx, "counter", version, n+1)) {
						done++
					}
					if !must(c.Put(ctx, "busy", done, external.Always)) || !must(c.Put(ctx, "busy", done, external.ReplaceOnly)) {
						t.Error("a Put gave up")
					}
				}
			})
		}
		wg.Wait()
		if n := must(open(t, opts).Get(ctx, "counter")); n != writers*each || added.Load() != 1 {
			t.Errorf("the counter is %d after %d adds, want %d after 1", n, added.Load(), writers*each)
		}
	})
}

func TestRepeatedAndLateWrites(t *testing.T) {
	inMode(t, external.Direct, func(f *fixture) {
		f.spy.Intercept(func(_ []store.Write, forward func() error) error { return errors.Join(forward(), forward()) })
		added := must(f.cache.Put(f.ctx, "a", "old", external.AddOnly))
		_, version, _ := f.cache.GetVersioned(f.ctx, "a")
		if !added || !must(f.cache.RemoveIf(f.ctx, "a", version)) {
			f.Fatal("a write that was sent twice reported that it had not been made")
		}
		f.put("b", "old")
		check(f, f.cache.RemoveAll(f.ctx))
		f.put("c", "old")
		check(f, f.cache.RemoveAll(f.ctx))
		f.put("d", "old")
		f.put("d", "older")
		f.loads("e", "old", "old", nil)
		f.otherPut("d", "new")
		check(f, f.other.Remove(f.ctx, "e"))

		for _, late := range slices.Backward(f.spy.Writes()) {
			must(f.opts.Store.Set(f.ctx, []store.Write{late}))
			for key, value := range must(f.other.GetAll(f.ctx, []string{"a", "b", "c", "d", "e"})) {
				if value != "new" {
					f.Fatalf("a late write to %s brought back %s = %s", late.Key, key, value)
				}
			}
		}
	})
}

type tenantKey struct{}

func asTenant(ctx context.Context, tenant string) context.Context {
	return context.WithValue(ctx, tenantKey{}, tenant)
}

func tenantOf(ctx context.Context) string { return ctx.Value(tenantKey{}).(string) }

func TestRemoveAll(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		opts := f.opts
		opts.Tenant = tenantOf
		tenants := open(f, opts)
		opts.Name += "2"
		sibling := open(f, opts)
		must(tenants.Put(asTenant(f.ctx, "t"), "k0", "tenant's", external.Always))
		must(sibling.Put(asTenant(f.ctx, ""), "k0", "sibling's", external.Always))
		must(f.other.GetAllOrLoad(f.ctx, numbered(50), upper(new([][]string))))

		check(f, f.cache.RemoveAll(f.ctx))
		f.commit()
		if reads, writes := f.spy.Gets.Load(), len(f.spy.Writes()); reads != 0 || writes != 1 {
			f.Errorf("RemoveAll took %d reads and %d writes", reads, writes)
		}
		f.wantMap(must(f.other.GetAll(f.ctx, numbered(50))))
		wantValue(asTenant(f.ctx, "t"), f.T, tenants, "k0", "tenant's")
		wantValue(asTenant(f.ctx, ""), f.T, sibling, "k0", "sibling's")
	})
}

func TestEvictedHeadBringsNothingBack(t *testing.T) {
	inMode(t, external.Direct, func(f *fixture) {
		f.put("first", "old")
		check(f, f.cache.RemoveAll(f.ctx))
		f.put("second", "old")
		check(f, f.cache.RemoveAll(f.ctx))
		for range 3 {
			testserver.Evict(f, f.opts.Store, keyspace.NewNamespace(f.opts.Name, "").Head())
			f.sees("first", miss)
			f.put("third", "new")
			f.wantMap(must(f.cache.GetAll(f.ctx, []string{"first", "second", "third"})), "third", "new")
		}
	})
}

func TestAnyStringIsAKey(t *testing.T) {
	long := strings.Repeat("k", 10<<10)
	awkward := []string{"", " ", "a b", "a\r\nflush_all\r\n", "\x00\x7f\xff", "{slot}", "%20", "é", "h", long, long + "1"}
	inEachMode(t, func(f *fixture) {
		for i, key := range awkward {
			f.put(key, fmt.Sprint(i))
		}
		f.commit()
		got := must(f.cache.GetAll(f.ctx, awkward))
		for i, key := range awkward {
			if got[key] != fmt.Sprint(i) {
				f.Errorf("%.20q holds %q, want %d", key, got[key], i)
			}
		}
	})
}

func TestTriplesDoNotCollide(t *testing.T) {
	long := strings.Repeat("x", 300)
	triples := [][3]string{
		{"a", "b", "c"}, {"a:b", "", "c"}, {"a", "", "b:c"}, {"a", "b:k:c", ""}, {"a", "b:k", "c"}, {"ab", "", "c"},
		{"a%3Ab", "", "c"}, {"a", "b", "k:c"}, {long, long, long}, {long + "1", long, long}, {long, long + "1", long},
	}
	testserver.EachStore(t, func(t *testing.T, s store.Store) {
		prefix := testserver.Name()
		ctx, work := external.Begin(t.Context())
		caches := map[string]*external.Cache[string]{}
		for i, tr := range triples {
			if caches[tr[0]] == nil {
				caches[tr[0]] = open(t, external.Options[string]{Name: prefix + tr[0], Store: s, Tenant: tenantOf, Mode: external.Transactional})
			}
			must(caches[tr[0]].Put(asTenant(ctx, tr[1]), tr[2], fmt.Sprint(i), external.Always))
		}
		for range 2 { // from the request's buffer, and then from the store
			for i, tr := range triples {
				wantValue(asTenant(ctx, tr[1]), t, caches[tr[0]], tr[2], fmt.Sprint(i))
			}
			check(t, work.Commit(ctx))
			ctx, work = external.Begin(t.Context())
		}
	})
}

package external_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func inBufferedModes(t *testing.T, test func(*fixture)) {
	t.Run("stable", func(t *testing.T) { inMode(t, external.StableRead, test) })
	t.Run("transactional", func(t *testing.T) { inMode(t, external.Transactional, test) })
}

func TestDirectSeesEveryWrite(t *testing.T) {
	inMode(t, external.Direct, func(f *fixture) {
		f.sees("k", miss)
		f.otherPut("k", "1")
		f.sees("k", "1")
		f.put("k", "2")
		f.stored("k", "2")
	})
}

func TestRequestRemembersValuesAndMisses(t *testing.T) {
	inBufferedModes(t, func(f *fixture) {
		f.otherPut("a", "1")
		f.wantMap(must(f.cache.GetAll(f.ctx, []string{"a", "b"})), "a", "1")
		f.otherPut("a", "2")
		f.otherPut("b", "2")
		f.spy.Intercept(testserver.Down)
		f.sees("a", "1")
		f.sees("b", miss)
		f.loads("a", "unused", "1", nil)
		f.spy.Intercept(nil)
		f.commit()
		f.sees("a", "2")
		f.sees("b", "2")
	})
}

func TestRequestCacheIsBounded(t *testing.T) {
	for _, mode := range []external.Mode{external.StableRead, external.Transactional} {
		ctx, _ := external.Begin(t.Context())
		c := open(t, external.Options[string]{Mode: mode, MaxRequestKeys: 3})
		must(c.GetAll(ctx, numbered(3)))
		must(c.GetAll(ctx, append(numbered(3), numbered(3)...)))
		must(c.Put(ctx, "k0", "v", external.Always))
		_, getErr := c.Get(ctx, "more")
		_, putErr := c.Put(ctx, "more", "v", external.Always)
		for _, err := range []error{getErr, putErr, c.Remove(ctx, "more")} {
			if err == nil || !strings.Contains(err.Error(), "MaxRequestKeys is 3") {
				t.Errorf("mode %d: got %v", mode, err)
			}
		}
	}
}

// loseReplies lets every write through, and fails it all the same.
func loseReplies(writes []store.Write, forward func() error) error {
	if err := forward(); err != nil || writes == nil {
		return err
	}
	return testserver.ErrDown
}

func TestStableReadWritesAtOnce(t *testing.T) {
	inMode(t, external.StableRead, func(f *fixture) {
		f.otherPut("b", "old")
		f.put("a", "mine")
		check(f, f.cache.Remove(f.ctx, "b"))
		f.wantMap(must(f.other.GetAll(f.ctx, []string{"a", "b"})), "a", "mine")
		f.otherPut("a", "theirs")
		f.otherPut("b", "theirs")
		f.sees("a", "mine")
		f.sees("b", miss)
	})
}

func TestStableReadForgetsAfterAnUnknownOutcome(t *testing.T) {
	inMode(t, external.StableRead, func(f *fixture) {
		for _, c := range []struct {
			write func() error
			want  string
		}{
			{func() error { _, err := f.cache.Put(f.ctx, "k", "put", external.Always); return err }, "put"},
			{func() error { return f.cache.Remove(f.ctx, "k") }, miss},
			{func() error {
				_, err := f.cache.GetOrLoad(f.ctx, "k", func(context.Context) (string, error) { return "loaded", nil })
				return err
			}, "loaded"},
			{func() error { return f.cache.RemoveAll(f.ctx) }, miss},
		} {
			f.otherPut("unrelated", "so that the head exists")
			_, _ = f.cache.Get(f.ctx, "k")
			f.spy.Intercept(loseReplies)
			wantKind(f.T, c.write(), external.ErrNetwork)
			f.spy.Intercept(nil)
			f.sees("k", c.want)
		}
	})
}

func TestSlowReadDoesNotUndoTheRequestsOwnWrite(t *testing.T) {
	inBufferedModes(t, func(f *fixture) {
		for _, remove := range []func() error{
			func() error { return f.cache.Remove(f.ctx, "k") },
			func() error { return f.cache.RemoveAll(f.ctx) },
		} {
			f.otherPut("k", "old")
			f.spy.Intercept(func(_ []store.Write, forward func() error) error {
				f.spy.Intercept(nil)
				return errors.Join(forward(), remove())
			})
			_, _ = f.cache.Get(f.ctx, "k")
			f.sees("k", miss)
			f.loads("k", "overtaken", "overtaken", func() { check(f, remove()) })
			f.sees("k", miss)
			f.commit()
			f.stored("k", miss)
		}
	})
}

func TestTransactionIsSeenByOthersAtCommit(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		keys := []string{"put", "removed", "loaded", "twice", "undone"}
		f.otherPut("removed", "old")
		f.put("put", "new")
		f.loads("loaded", "new", "new", nil)
		f.put("twice", "first")
		f.put("undone", "first")
		check(f, f.cache.Remove(f.ctx, "removed", "twice", "undone"))
		f.put("twice", "last")

		want := []string{"put", "new", "loaded", "new", "twice", "last"}
		f.wantMap(must(f.cache.GetAll(f.ctx, keys)), want...)
		f.wantMap(must(f.other.GetAll(f.ctx, keys)), "removed", "old")
		f.commit()
		f.wantMap(must(f.other.GetAll(f.ctx, keys)), want...)
		check(f, f.errs.Take())
	})
}

func TestTransactionRemoveAllGoesFirst(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		keys := []string{"stored", "read", "before", "after", "reloaded"}
		for _, key := range keys {
			f.otherPut(key, "old")
		}
		f.sees("read", "old")
		f.put("before", "new")
		check(f, f.cache.RemoveAll(f.ctx))
		f.wantMap(must(f.cache.GetAll(f.ctx, keys)))
		f.put("after", "new")
		f.put("read", "new")
		f.loads("reloaded", "new", "new", nil)
		f.stored("stored", "old")
		f.commit()
		f.wantMap(must(f.other.GetAll(f.ctx, keys)), "after", "new", "read", "new", "reloaded", "new")
		check(f, f.errs.Take())
	})
}

func TestDiscardLeavesTheStoreAlone(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		f.otherPut("a", "old")
		check(f, f.cache.RemoveAll(f.ctx))
		f.put("a", "new")
		f.loads("b", "new", "new", nil)
		f.work.Discard(f.ctx)
		wantKind(f.T, f.work.Commit(f.ctx), external.ErrNoWork)
		if f.stored("a", "old"); f.spy.Sets.Load() != 0 {
			f.Error("the store was written to")
		}
	})
}

func TestConflictInvalidatesTheKeyAndGoesOn(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		putAtTheLastMoment := func() {
			f.spy.Intercept(func(writes []store.Write, forward func() error) error {
				if writes != nil {
					f.spy.Intercept(nil)
					f.otherPut("k", "theirs")
				}
				return forward()
			})
		}
		for _, read := range []string{"old", miss} {
			for name, change := range map[string]func(){
				"put":         func() { f.otherPut("k", "theirs") },
				"put again":   func() { f.otherPut("k", "old") },
				"removed":     func() { check(f, f.other.Remove(f.ctx, "k")) },
				"all removed": func() { check(f, f.other.RemoveAll(f.ctx)) },
				"last moment": putAtTheLastMoment,
			} {
				if f.otherPut("k", "old"); read == miss {
					check(f, f.other.RemoveAll(f.ctx))
				}
				f.sees("k", read)
				f.put("k", "mine")
				f.put("unrelated", name)
				change()
				f.commit()
				f.stored("k", miss)
				f.stored("unrelated", name)
				wantKind(f.T, f.errs.Take(), external.ErrConflict)
			}
		}

		f.put("k", "never read, so no conflict")
		putAtTheLastMoment()
		f.commit()
		f.stored("k", "never read, so no conflict")
		check(f, f.errs.Take())
	})
}

func TestFailedWriteInvalidatesTheKey(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		f.otherPut("k", "old")
		f.otherPut("removed", "old")
		f.put("k", "new")
		check(f, f.cache.Remove(f.ctx, "removed"))
		f.spy.Intercept(func(writes []store.Write, forward func() error) error {
			if slices.ContainsFunc(writes, func(w store.Write) bool { return w.If != store.Always }) {
				return testserver.ErrDown
			}
			return forward()
		})
		f.commit()
		f.wantMap(must(f.other.GetAll(f.ctx, []string{"k", "removed"})))
		wantKind(f.T, f.errs.Take(), external.ErrNetwork)

		f.put("k", "new")
		f.spy.Intercept(testserver.Down)
		wantKind(f.T, f.work.Commit(f.ctx), external.ErrNetwork)
		wantKind(f.T, f.errs.Take(), external.ErrNetwork)
	})
}

func TestTwoRequestsLoadingOneKeyIsNoConflict(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		f.loads("k", "first", "first", nil)
		first := f.work
		f.begin()
		f.loads("k", "second", "second", nil)
		check(f, first.Commit(f.Context()))
		f.commit()
		f.stored("k", "first")
		check(f, f.errs.Take())
	})
}

func TestRemoveThenLoadDoesNotBringTheOldValueBack(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		f.otherPut("k", "old")
		check(f, f.cache.Remove(f.ctx, "k"))
		f.loads("k", "new", "new", nil)
		f.sees("k", "new")
		f.commit()
		f.stored("k", "new")

		check(f, f.cache.Remove(f.ctx, "k"))
		f.loads("k", "overtaken", "overtaken", func() { check(f, f.other.Remove(f.ctx, "k")) })
		f.commit()
		f.stored("k", miss)
	})
}

func TestPutManySharesItsRoundTrips(t *testing.T) {
	slow.WithoutRace(t)
	inEachMode(t, func(f *fixture) {
		f.otherPut("k0", "old")
		f.sees("k0", "old")
		values := map[string]string{}
		for i := range 1000 {
			values[fmt.Sprint("k", i)] = fmt.Sprint("v", i)
		}
		before := f.spy.Gets.Load() + f.spy.Sets.Load()
		check(f, f.cache.PutMany(f.ctx, values))
		f.sees("k0", "v0")
		f.commit()
		if calls := f.spy.Gets.Load() + f.spy.Sets.Load() - before; calls > 6 {
			f.Errorf("got %d calls of the store, want five and one for the read", calls)
		}
		if got := must(f.other.GetAll(f.Context(), slices.Collect(maps.Keys(values)))); !maps.Equal(got, values) {
			f.Errorf("got %d values, want the %d that were put", len(got), len(values))
		}
	})
}

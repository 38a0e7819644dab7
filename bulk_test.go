package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

type (
	values     = map[string]int
	bulkOrigin = kit.Origin[[]string, values]
)

func eachBulk(t *testing.T, opts options, test func(*testing.T, *rig, *bulkOrigin)) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		all, opts := new(bulkOrigin), opts
		opts.LoadAll = all.Load
		test(t, newRig(t, b, opts), all)
	})
}

// batches checks the keys of every LoadAll so far, in sorted order.
func batches(t *testing.T, all *bulkOrigin, want string) {
	t.Helper()
	var got []string
	for _, call := range all.Calls() {
		got = append(got, fmt.Sprint(call.Key))
	}
	slices.Sort(got)
	kit.Equal(t, "batches", fmt.Sprint(got), want)
}

func TestGetAllLoadsWhatIsNeitherCachedNorInFlight(t *testing.T) {
	eachBulk(t, options{}, func(t *testing.T, r *rig, all *bulkOrigin) {
		r.Set("cached", 1)
		r.get("flying")
		bulk := r.getAll("a", "cached", "b", "a", "flying", "omitted")
		joined, omitted := r.get("b"), r.get("omitted")
		batches(t, all, "[[a b omitted]]")
		all.Last().Return(values{"a": 3, "b": 4, "cached": 9, "unasked": 9})
		r.origin.Last().Return(2)

		kit.Gives(t, bulk, "map[a:3 b:4 cached:1 flying:2]")
		kit.Gives(t, joined, 4)
		kit.Fails(t, omitted, cortado.ErrNotFound)
		r.has("cached", 1)
		r.lacks("unasked")
		r.loads(1)
		kit.Gives(t, r.getAll("a", "b"), "map[a:3 b:4]")
		kit.Equal(t, "LoadAll calls", all.Count(), 1)
	})
}

func TestLoadAllErrorNeverMeansAbsent(t *testing.T) {
	for _, failure := range []error{kit.ErrDown, errors.Join(kit.ErrDown, cortado.ErrNotFound)} {
		eachBulk(t, options{NotFoundTTL: time.Hour}, func(t *testing.T, r *rig, all *bulkOrigin) {
			bulk := r.getAll("a", "b")
			all.Last().Fail(failure)
			kit.Fails(t, bulk, kit.ErrDown)
			r.getAll("a", "b")
			batches(t, all, "[[a b] [a b]]")
		})
	}
}

func TestPanicInLoadAllFreesEveryKey(t *testing.T) {
	opts := options{LoadAll: func(context.Context, []string) (values, error) { panic(kit.ErrDown) }}
	each(t, opts, func(t *testing.T, r *rig) {
		r.Set("cached", 1)
		got, err := r.GetAll(t.Context(), []string{"a", "b", "cached"})
		kit.Is(t, err, kit.ErrDown)
		kit.Equal(t, "values beside the error", fmt.Sprint(got), "map[cached:1]")
		kit.Equal(t, "loads in flight", r.Stats().InFlight, 0)
	})
}

func TestWriteRevokesOneKeyOfABatch(t *testing.T) {
	eachBulk(t, options{}, func(t *testing.T, r *rig, all *bulkOrigin) {
		bulk := r.getAll("a", "b")
		r.Set("a", 9)
		all.Last().Return(values{"a": 1, "b": 2})
		kit.Gives(t, bulk, "map[a:1 b:2]")
		r.has("a", 9)
		r.has("b", 2)
	})
}

func TestBatchEndsAtLoadTimeout(t *testing.T) {
	eachBulk(t, options{LoadTimeout: time.Second}, func(t *testing.T, r *rig, all *bulkOrigin) {
		bulk := r.getAll("a", "b")
		kit.Advance(time.Second)
		kit.Fails(t, bulk, context.DeadlineExceeded)
		kit.NotEqual(t, "the error of the batch's context", all.Last().Ctx.Err(), nil)
	})
}

func TestKeysDueARefreshGoInOneBatch(t *testing.T) {
	eachBulk(t, ahead, func(t *testing.T, r *rig, all *bulkOrigin) {
		r.Set("a", 1)
		r.Set("b", 2)
		kit.Advance(10 * time.Second)
		r.Set("young", 3)
		kit.Gives(t, r.getAll("a", "b", "young"), "map[a:1 b:2 young:3]")
		batches(t, all, "[[a b]]")
		all.Last().Return(values{"a": 4})
		r.has("a", 4)
		r.lacks("b")
	})
}

func TestGetAllWaitsStaleIfSlowOnce(t *testing.T) {
	opts := stale
	opts.StaleIfSlow = time.Second
	eachBulk(t, opts, func(t *testing.T, r *rig, _ *bulkOrigin) {
		r.Set("a", 1)
		r.Set("b", 2)
		kit.Advance(time.Minute)
		bulk := r.getAll("a", "b")
		kit.Advance(time.Second)
		kit.Gives(t, bulk, "map[a:1 b:2]")
	})
}

func TestMaxBatchSplitsAGetAll(t *testing.T) {
	eachBulk(t, options{MaxBatch: 2}, func(t *testing.T, r *rig, all *bulkOrigin) {
		r.getAll("a", "b", "c", "d", "e")
		batches(t, all, "[[a b] [c d] [e]]")
	})
}

func TestGetAllWithoutLoadAllKeepsToTheLimit(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var running atomic.Int32
		var levels kit.Log[int32]
		c := build(t, b, func(_ context.Context, key int) (int, error) {
			levels.Add(running.Add(1))
			defer running.Add(-1)
			time.Sleep(time.Second)
			return key, nil
		}, intOptions{MaxLoads: 4, MaxQueued: 10})
		keys := make([]int, 500) // more than the queue holds, and longer than LoadTimeout
		for i := range keys {
			keys[i] = i
		}
		got, err := c.GetAll(t.Context(), keys)
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(got), len(keys))
		kit.Equal(t, "most loads at once", slices.Max(levels.Items()), 4)
	})
}

func TestBatchWindowGathersMisses(t *testing.T) {
	eachBulk(t, options{BatchWindow: time.Second, MaxBatch: 3}, func(t *testing.T, r *rig, all *bulkOrigin) {
		var callers []*future.Future[int]
		for _, key := range []string{"a", "b", "c", "d", "d", "e"} {
			callers = append(callers, r.get(key))
		}
		kit.Advance(time.Second - 1)
		batches(t, all, "[[a b c]]")
		callers[3].Interrupt(nil) // the caller that opened the second window
		kit.Advance(1)
		batches(t, all, "[[a b c] [d e]]")
		all.Last().Return(values{"d": 4, "e": 5})
		kit.Fails(t, callers[3], context.Canceled)
		kit.Gives(t, callers[4], 4)
		kit.Gives(t, callers[5], 5)
		r.loads(0)
	})
}

func TestCloseDuringABatchWindow(t *testing.T) {
	eachBulk(t, options{BatchWindow: time.Second}, func(t *testing.T, r *rig, all *bulkOrigin) {
		f := r.get("a")
		kit.Is(t, r.Close(), nil)
		kit.Fails(t, f, cortado.ErrClosed)
		kit.Advance(time.Second)
		batches(t, all, "[]")
	})
}

func TestOverloadIsPrompt(t *testing.T) {
	each(t, options{MaxLoads: 1, MaxQueued: 1}, func(t *testing.T, r *rig) {
		r.get("running")
		queued, joined := r.get("queued"), r.get("queued")
		kit.Fails(t, r.get("refused"), cortado.ErrOverloaded)
		r.loads(1)
		r.origin.Last().Return(1)
		r.origin.Last().Return(2)
		kit.Gives(t, queued, 2)
		kit.Gives(t, joined, 2)
		kit.Waits(t, r.get("refused"))
		r.loads(3)
	})
}

func tenant(key string) string { return key[:1] }

func TestBatchByKeepsTenantsApart(t *testing.T) {
	type tenantKey struct{}
	eachBulk(t, options{BatchWindow: time.Second, BatchBy: tenant}, func(t *testing.T, r *rig, all *bulkOrigin) {
		for _, key := range []string{"a1", "b1", "a2"} {
			r.getWith(context.WithValue(t.Context(), tenantKey{}, tenant(key)), key)
		}
		kit.Advance(time.Second)
		for _, call := range all.Calls() {
			kit.Equal(t, "tenant of the context", call.Ctx.Value(tenantKey{}), any(tenant(call.Key[0])))
		}
		r.getAll("c1", "d1", "c2", "")
		batches(t, all, "[[a1 a2] [b1] [c1 c2] [d1]]")
		_, err := r.Get(t.Context(), "")
		kit.As(t, err, new(*future.PanicError)) // from BatchBy
		kit.Equal(t, "loads in flight", r.Stats().InFlight, 6)
	})
}

func TestGetAllOfManyGroupsKeepsToTheLimit(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, nil, intOptions{MaxLoads: 2, MaxQueued: 4, BatchBy: strconv.Itoa, LoadAll: func(ctx context.Context, keys []int) (map[int]int, error) {
			return map[int]int{keys[0]: 1}, pause(ctx, time.Second)
		}})
		values, err := c.GetAll(t.Context(), upTo(100))
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 100)
	})
}

func TestWindowAsksForARevokedKeyOnce(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var origin kit.Origin[[]string, map[string]int]
		r := newRig(t, b, options{LoadAll: origin.Load, BatchWindow: time.Second})
		first := r.get("k")
		r.Invalidate("k")
		second := r.get("k")
		kit.Advance(time.Second)
		kit.Equal(t, "keys", fmt.Sprint(origin.Last().Key), "[k]")
		origin.Last().Return(map[string]int{"k": 1})
		kit.Gives(t, first, 1)
		kit.Gives(t, second, 1)
		r.has("k", 1)
	})
}

func TestRefreshesOfOneGetAllDoNotFillTheQueue(t *testing.T) {
	each(t, options{RefreshAfter: time.Second, MaxLoads: 2, MaxQueued: 20}, func(t *testing.T, r *rig) {
		keys := make([]string, 100)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
			r.Set(keys[i], i)
		}
		kit.Advance(time.Second)
		values, err := r.GetAll(t.Context(), keys)
		kit.Is(t, err, nil)
		kit.Equal(t, "values", len(values), 100)
		r.loads(2)
		kit.Waits(t, r.get("missing"))
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
	})
}

func TestFuturesCallbackMayGetAnotherKeyOfTheBatch(t *testing.T) {
	eachBulk(t, options{BatchWindow: time.Second}, func(t *testing.T, r *rig, all *bulkOrigin) {
		sum := future.Map(r.GetAsync(t.Context(), "a"), func(a int) (int, error) {
			b, err := r.Get(t.Context(), "b")
			return a + b, err
		})
		r.get("b")
		kit.Advance(time.Second)
		all.Last().Return(map[string]int{"a": 1, "b": 2})
		kit.Gives(t, sum, 3)
	})
}

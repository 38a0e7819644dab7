package cortado_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func (r *rig) getOrLoad(key string, own *kit.Origin[string, int]) *future.Future[int] {
	return spawn(r.t.Context(), func(ctx context.Context) (int, error) { return r.GetOrLoad(ctx, key, own.Load) })
}

func TestGetOrLoadHasEveryOption(t *testing.T) {
	var traced kit.Log[error]
	opts := options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour, MaxLoads: 1, MaxQueued: -1}
	opts.TraceLoad = func(ctx context.Context) (context.Context, func(error)) { return ctx, traced.Add }
	each(t, opts, func(t *testing.T, r *rig) {
		own, spans := new(kit.Origin[string, int]), len(traced.Items())
		first, shared, plain := r.getOrLoad("k", own), r.getOrLoad("k", own), r.get("k")
		kit.Fails(t, r.getOrLoad("other", own), cortado.ErrOverloaded)
		own.Last().Return(1)
		for _, f := range []*future.Future[int]{first, shared, plain} {
			kit.Gives(t, f, 1)
		}
		kit.Advance(time.Second)
		kit.Gives(t, r.getOrLoad("k", own), 1)
		own.Last().Return(2)
		kit.Advance(time.Minute)
		stale := r.getOrLoad("k", own)
		own.Last().Fail(kit.ErrDown)
		kit.Gives(t, stale, 2)
		kit.Equal(t, "calls of the caller's loader", own.Count(), 3)
		kit.Equal(t, "spans", len(traced.Items())-spans, 4)
		r.loads(0)
	})
}

func TestGetOrLoadHitAllocatesNothing(t *testing.T) {
	for _, opts := range []options{{}, {RefreshAfter: 1}} {
		synctest.Test(t, func(t *testing.T) {
			r, ctx := newRig(t, "adaptive", opts), t.Context()
			load := r.origin.Load
			r.Set("k", 1)
			kit.Advance(time.Second)
			r.getOrLoad("k", &r.origin)
			kit.Equal(t, "allocations", testing.AllocsPerRun(100, func() { _, _ = r.GetOrLoad(ctx, "k", load) }), 0)
		})
	}
}

func TestMissWithNoLoaderChangesNothing(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		r := &rig{t: t, Cache: build(t, b, nil, options{TTL: time.Minute, RefreshAfter: time.Second, StaleIfError: time.Hour, NotFoundTTL: time.Hour})}
		r.Set("k", 1)
		kit.Advance(time.Second)
		kit.Gives(t, r.get("k"), 1)
		kit.Gives(t, r.getAll("k", "absent"), "map[k:1]")
		_, err := r.Refresh(t.Context(), "k")
		kit.Is(t, err, cortado.ErrNotFound)
		r.has("k", 1)
		kit.Advance(time.Minute)
		for _, key := range []string{"k", "absent"} {
			kit.Fails(t, r.get(key), cortado.ErrNotFound)
			kit.Fails(t, r.GetAsync(t.Context(), key), cortado.ErrNotFound)
			kit.Fails(t, r.getFresh(key, 0), cortado.ErrNotFound)
		}
		loading, stale := r.getOrLoad("absent", &r.origin), r.getOrLoad("k", &r.origin)
		joined := r.get("absent")
		r.origin.Calls()[0].Return(2)
		r.origin.Calls()[1].Fail(kit.ErrDown)
		kit.Gives(t, loading, 2)
		kit.Gives(t, joined, 2)
		kit.Gives(t, stale, 1)
	})
}

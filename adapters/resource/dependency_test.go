package resource_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestCompoundIsDroppedWhenADependencyIsCleared(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		a, _ := served("a", 0)
		// The compounds are in a scope that only ClearAll names.
		inner := resource.Compound("inner", 0, func(ctx context.Context, c *cache, _ scope) (string, error) {
			return resource.Get(ctx, c, a, in(east))
		})
		whole := joined("whole", 0, nil, inner)
		gets(t, c, whole, "(a1)", in(admin))
		drop(a)
		kit.Equal(t, "entries", c.Stats().Entries, 0)
		gets(t, c, whole, "(a2)", in(admin))
	})
}

func TestCompoundExpiresWhenADependencyIsRefetched(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, s := served("a", time.Minute)
		inner := joined("inner", 0, nil, a)
		whole := joined("whole", 0, nil, inner)
		gets(t, c, whole, "((a1))")
		gets(t, c, a, "a2", force)
		holds(t, c, whole, "", noStale)
		holds(t, c, inner, "", noStale)
		gets(t, c, whole, "((a2))")

		s.down.Store(true)
		gets(t, c, a, "a2", force) // a failure changes nothing
		holds(t, c, whole, "((a2))", noStale)

		s.down.Store(false)
		kit.Advance(time.Minute)
		gets(t, c, a, "a4")
		holds(t, c, whole, "", noStale)
	})
}

func TestCompoundIsDroppedWhenADependencyIsGone(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", 0)
		whole := joined("whole", 0, nil, a)
		resource.GetAsync(t.Context(), c, whole)
		o.Last().Return("a1")
		holds(t, c, whole, "(a1)")
		resource.GetAsync(t.Context(), c, a, force)
		o.Last().Fail(resource.ErrNotFound)
		holds(t, c, whole, "")
	})
}

func TestCompoundOutlivesUnrelatedChanges(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		b, _ := served("b", 0)
		whole, other := joined("whole", 0, nil, a), joined("other", 0, nil, b)
		gets(t, c, whole, "(a1)")
		gets(t, c, whole, "(a2)", in(west))
		gets(t, c, other, "(b1)")
		gets(t, c, b, "b2", force)
		resource.ClearEverywhere(c, b)
		resource.Clear(c, a, west)
		holds(t, c, whole, "(a1)", noStale)

		resource.ClearEverywhere(c, whole)
		holds(t, c, a, "a1", noStale)
	})
}

func TestDependencyClearedDuringTheBuild(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		changedDuringTheBuild(t, c, drop)
	})
}

func TestDependencyRefetchedDuringTheBuild(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		changedDuringTheBuild(t, c, func(r text) { get(t, c, r, force) })
	})
}

func changedDuringTheBuild(t *testing.T, c *cache, change func(text)) {
	a, _ := served("a", 0)
	var own kit.Origin[scope, string]
	whole := joined("whole", 0, own.Load, joined("inner", 0, nil, a))
	before := resource.GetAsync(t.Context(), c, whole)
	running := own.Last()
	change(a)
	after := resource.GetAsync(t.Context(), c, whole)
	running.Return("old")
	kit.Gives(t, before, "((a1) old)")
	kit.Waits(t, after)
	holds(t, c, whole, "")
	own.Last().Return("new")
	kit.Gives(t, after, "((a2) new)")
	holds(t, c, whole, "((a2) new)", noStale)
	kit.Equal(t, "builds", own.Count(), 2)
}

func TestDependencyClearedWhileItIsFetched(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		a, o := manual("a", 0)
		whole := joined("whole", 0, nil, a)
		f := resource.GetAsync(t.Context(), c, whole)
		running := o.Last()
		drop(a)
		running.Return("old")
		kit.Gives(t, f, "(old)")
		kit.Equal(t, "entries", c.Stats().Entries, 0)
	})
}

func TestRevokedFetchDoesNotOutdateACompound(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", 0)
		whole := joined("whole", 0, nil, a)
		resource.GetAsync(t.Context(), c, whole)
		o.Last().Return("stored")
		resource.GetAsync(t.Context(), c, a, force)
		revoked := o.Last()
		resource.GetAsync(t.Context(), c, a, force)
		o.Last().Fail(kit.ErrDown)
		revoked.Return("never stored")
		holds(t, c, whole, "(stored)", noStale)
	})
}

func TestPrunedDependencyStillCounts(t *testing.T) {
	for name, change := range map[string]func(*testing.T, *cache, resource.Resource[[]int]){
		"cleared":   func(_ *testing.T, c *cache, r resource.Resource[[]int]) { resource.ClearEverywhere(c, r) },
		"refetched": func(t *testing.T, c *cache, r resource.Resource[[]int]) { get(t, c, r) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{Capacity: 10}, func(t *testing.T, c *cache) {
				heavy := sized("heavy", 0, 11) // every backend evicts it
				whole := joined("whole", 0, nil, resource.View(heavy, func(scope, []int) (string, error) { return "v", nil }))
				gets(t, c, whole, "(v)")
				kit.Advance(5 * time.Minute)
				kit.Heap() // collects whatever only the evicted entry held
				kit.Equal(t, "dependency is present", present(t, c, heavy), false)
				holds(t, c, whole, "(v)", noStale)
				change(t, c, heavy)
				holds(t, c, whole, "", noStale)
				kit.Equal(t, "staying as a fallback", present(t, c, whole), name == "refetched")
			})
		})
	}
}

func TestClearReachesACompoundThatDidWithout(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		absent := resource.Cached("a", 0, func(context.Context, scope) (string, error) { return "", resource.ErrNotFound })
		whole := resource.Compound("whole", 0, func(ctx context.Context, c *cache, _ scope) (string, error) {
			_, _ = resource.Get(ctx, c, absent, in(east))
			return "partial", nil
		})
		gets(t, c, whole, "partial", in(admin))
		fails(t, c, absent, resource.ErrNotFound)
		holds(t, c, whole, "partial", in(admin), noStale)
		drop(absent)
		holds(t, c, whole, "", in(admin))
	})
}

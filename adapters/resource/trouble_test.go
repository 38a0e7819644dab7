package resource_test

import (
	"context"
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestOldValueAnswersWhenTheNetworkHangs(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", time.Minute)
		whole := joined("whole", 0, nil, a)
		resource.GetAsync(t.Context(), c, whole)
		o.Last().Return("old")
		kit.Advance(time.Minute)
		for range 3 {
			for r, want := range map[*text]string{&a: "old", &whole: "(old)"} {
				began := time.Now()
				answer, err := resource.Lookup(t.Context(), c, *r)
				kit.Is(t, err, nil)
				kit.Is(t, answer.Err, context.DeadlineExceeded)
				kit.Equal(t, "answer", fmt.Sprint(answer.Value, " ", answer.Source), want+" stale")
				kit.Equal(t, "waiting too long", time.Since(began) > 30*time.Second, false)
				fails(t, c, *r, context.DeadlineExceeded, noStale)
			}
		}
		gets(t, c, a, "old", force)
	})
}

func TestCompoundAnswersOfflineAfterARefetch(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, s := served("a", time.Minute)
		own := service{name: "own"}
		whole := joined("whole", 0, nil, joined("inner", 0, own.fetch, a))
		gets(t, c, whole, "((a1 own1))")
		gets(t, c, a, "a2", force)
		s.down.Store(true)
		own.down.Store(true)
		holds(t, c, whole, "((a1 own1))")
		answer, err := resource.Lookup(t.Context(), c, whole)
		kit.Is(t, err, nil)
		kit.Equal(t, "answer", answer, memoize.Answer[string]{Value: "((a1 own1))", Source: memoize.Stale, Err: kit.ErrDown})
		fails(t, c, whole, kit.ErrDown, noStale)
	})
}

func TestRefetchDuringARebuildLeavesAFallback(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		var own kit.Origin[scope, string]
		whole := joined("whole", time.Minute, own.Load, a)
		resource.GetAsync(t.Context(), c, whole)
		own.Last().Return("first")
		kit.Advance(time.Minute)
		resource.GetAsync(t.Context(), c, whole)
		rebuild := own.Last()
		gets(t, c, a, "a2", force)
		rebuild.Return("second")

		offline := resource.GetAsync(t.Context(), c, whole)
		own.Last().Fail(kit.ErrDown)
		kit.Gives(t, offline, "(a1 second)")
	})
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

func TestOvertakenNotFoundRemovesNothing(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", 0)
		whole := joined("whole", 0, nil, a)
		resource.GetAsync(t.Context(), c, a)
		overtaken := o.Last()
		resource.GetAsync(t.Context(), c, whole, force)
		o.Last().Return("new")
		overtaken.Fail(resource.ErrNotFound)
		holds(t, c, a, "new", noStale)
		holds(t, c, whole, "(new)", noStale)
	})
}

func TestSlowOnErrorHoldsNoRead(t *testing.T) {
	release := func() {}
	once(t, options{Capacity: 1, OnError: func(error) { release() }}, func(t *testing.T, c *cache) {
		release = func() { <-t.Context().Done() }
		began := time.Now()
		get(t, c, sized("huge", 0, 2))
		kit.Equal(t, "being held up", time.Since(began) > time.Second, false)
	})
}

func TestValueThatKeepsItsContextKeepsNoCache(t *testing.T) {
	var kept context.Context
	kit.Collected(t, func() *cache {
		c, err := resource.New(options{})
		kit.Is(t, err, nil)
		a := resource.Cached("a", 0, func(ctx context.Context, _ scope) (string, error) { kept = ctx; return "v", nil })
		gets(t, c, joined("whole", 0, nil, a), "(v)", force)
		return c
	})
	runtime.KeepAlive(kept)
}

func TestClearedResultsLeaveNoMemoryBehind(t *testing.T) {
	c := open(t, options{Capacity: 10_000})
	a, _ := served("a", 0)
	whole := joined("whole", 0, nil, a)
	before := kit.Heap()
	for i := range 2000 {
		get(t, c, whole, in(scope{Region: strconv.Itoa(i)}))
	}
	during := kit.Heap() - before
	resource.ClearEverywhere(c, a)
	left := during
	for tries := 0; left > during/20 && tries < 50; tries++ { // histories go after a collection
		left = kit.Heap() - before
	}
	kit.Equal(t, fmt.Sprintf("%d bytes of %d staying", left, during), left > during/20, false)
}

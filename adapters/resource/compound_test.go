package resource_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

// joined returns a compound that reads its parts in turn, then makes its own call
// if it has one, and lists what it got, as in "(a1 b1 own1)".
func joined(id string, ttl time.Duration, own func(context.Context, scope) (string, error), parts ...text) text {
	return resource.Compound(id, ttl, func(ctx context.Context, c *cache, s scope) (string, error) {
		var values []string
		for _, part := range parts {
			value, err := resource.Get(ctx, c, part)
			if err != nil {
				return "", err
			}
			values = append(values, value)
		}
		if own != nil {
			value, err := own(ctx, s)
			if err != nil {
				return "", err
			}
			values = append(values, value)
		}
		return "(" + strings.Join(values, " ") + ")", nil
	})
}

func TestCompoundIsCachedAndSharesItsDependencies(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		b, _ := served("b", 0)
		own := service{name: "own"}
		whole := joined("whole", 0, own.fetch, a, wrapped(b))
		gets(t, c, a, "a1", in(west))
		for range 2 {
			gets(t, c, whole, "(a1 [b1] own1)", in(west)) // its parts are in its scope, not the active one
		}
		holds(t, c, b, "b1", in(west))
	})
}

func TestCompoundExpiresWithItsEarliestDependency(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", time.Minute)
		b, _ := served("b", time.Hour)
		own := service{name: "own"}
		whole := joined("whole", 0, own.fetch, joined("inner", 0, nil, a), b)
		gets(t, c, a, "a1")
		kit.Advance(20 * time.Second)
		gets(t, c, whole, "((a1) b1 own1)")
		kit.Advance(40*time.Second - 1)
		holds(t, c, whole, "((a1) b1 own1)", noStale)
		kit.Advance(1)
		holds(t, c, whole, "", noStale)
		for range 2 { // refetching its own dependency must not cost it its place
			gets(t, c, whole, "((a2) b1 own2)")
		}

		brief := joined("brief", time.Second, own.fetch, b)
		gets(t, c, brief, "(b1 own3)")
		kit.Advance(time.Second)
		gets(t, c, brief, "(b1 own4)")
	})
}

func TestCompoundOfAStaleDependencyIsStale(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", time.Minute)
		whole := joined("whole", 0, nil, joined("inner", 0, nil, a))
		resource.GetAsync(t.Context(), c, a)
		o.Last().Return("old")
		kit.Advance(time.Minute)

		strict := resource.GetAsync(t.Context(), c, whole, noStale)
		lenient := future.Go(t.Context(), func(ctx context.Context) (memoize.Answer[string], error) { return resource.Lookup(ctx, c, whole) })
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, strict, kit.ErrDown)
		kit.Gives(t, lenient, memoize.Answer[string]{Value: "((old))", Source: memoize.Stale, Age: time.Minute, Err: kit.ErrDown})
		holds(t, c, whole, "", noStale)
		holds(t, c, whole, "((old))")

		recovered := resource.GetAsync(t.Context(), c, whole)
		o.Last().Return("new")
		kit.Gives(t, recovered, "((new))")
	})
}

func TestFailedRebuildKeepsTheOldCompound(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", time.Minute)
		own := service{name: "own"}
		whole := joined("whole", 0, nil, joined("inner", 0, own.fetch, a))
		gets(t, c, whole, "((a1 own1))")
		own.down.Store(true)
		for _, opt := range []resource.CallOption{force, {}, {}} { // each rebuild refetches a, and then fails
			gets(t, c, whole, "((a1 own1))", opt)
			holds(t, c, whole, "", noStale)
			fails(t, c, whole, kit.ErrDown, noStale)
			kit.Advance(time.Minute)
		}
		resource.ClearEverywhere(c, a)
		fails(t, c, whole, kit.ErrDown)
	})
}

func TestForceReachesEachDependencyOnce(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		left, right := joined("left", 0, nil, a), joined("right", 0, nil, a)
		inTurn := joined("in turn", 0, nil, left, right, a)
		gets(t, c, inTurn, "((a1) (a1) a1)")
		gets(t, c, inTurn, "((a2) (a2) a2)", force)
		holds(t, c, inTurn, "((a2) (a2) a2)", noStale)

		slow, o := manual("slow", 0)
		atOnce := resource.Compound("at once", 0, func(ctx context.Context, c *cache, _ scope) (string, error) {
			values, err := future.All(
				resource.GetAsync(ctx, c, joined("one", 0, nil, slow)),
				resource.GetAsync(ctx, c, joined("two", 0, nil, slow)),
			).Await(ctx)
			return strings.Join(values, ""), err
		})
		resource.GetAsync(t.Context(), c, slow) // too early to be joined
		kit.Equal(t, "fetches", o.Count(), 1)
		resource.GetAsync(t.Context(), c, atOnce, force)
		kit.Equal(t, "fetches", o.Count(), 2)
		o.Last().Return("v")
		holds(t, c, atOnce, "(v)(v)", noStale)
		resource.ClearEverywhere(c, slow)
		holds(t, c, atOnce, "")
	})
}

func TestForcedCompoundReportsAFailedDependency(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, s := served("a", 0)
		whole := joined("whole", 0, nil, a)
		gets(t, c, whole, "(a1)")
		s.down.Store(true)
		gets(t, c, whole, "(a1)", force)
		fails(t, c, whole, kit.ErrDown, force, noStale)
		gets(t, c, whole, "(a1)", noStale) // nothing has expired
	})
}

func TestCompoundThatDidWithoutIsRebuiltOnceThereIsAValue(t *testing.T) {
	for _, failure := range []error{kit.ErrDown, resource.ErrNotFound} {
		each(t, options{}, func(t *testing.T, c *cache) {
			a, o := manual("a", time.Minute)
			whole := resource.Compound("whole", 0, func(ctx context.Context, c *cache, _ scope) (string, error) {
				value, err := resource.Get(ctx, c, a, noStale)
				if errors.Is(err, failure) {
					return "partial", nil
				}
				return value, err
			})
			resource.GetAsync(t.Context(), c, a)
			o.Last().Return("old")
			kit.Advance(time.Minute)
			resource.GetAsync(t.Context(), c, whole)
			o.Last().Fail(failure)
			holds(t, c, whole, "partial", noStale)

			resource.GetAsync(t.Context(), c, a)
			o.Last().Return("new")
			gets(t, c, whole, "new")
		})
	}
}

func TestTimeoutLeavesACompoundBuilding(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		a, o := manual("a", 0)
		whole := joined("whole", 0, nil, a)
		fails(t, c, whole, context.DeadlineExceeded)
		kit.Advance(20 * time.Second)
		o.Last().Return("late")
		holds(t, c, whole, "(late)")
	})
}

func TestCycleIsAnError(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		var a, b text
		cyclic := false
		a = joined("a", time.Minute, func(ctx context.Context, _ scope) (string, error) {
			if !cyclic {
				return "v", nil
			}
			return resource.Get(ctx, c, b)
		})
		b = joined("b", 0, nil, wrapped(a))
		gets(t, c, b, "([(v)])")
		cyclic = true
		fails(t, c, a, resource.ErrCycle, in(east))
		fails(t, c, a, resource.ErrCycle, force) // with fresh values
		kit.Advance(time.Minute)
		fails(t, c, b, resource.ErrCycle) // and with expired ones
	})
}

func TestCycleEnteredFromBothEndsIsAnError(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		all := make([]text, 2)
		for i, id := range []string{"a", "b"} {
			all[i] = resource.Compound(id, 0, func(ctx context.Context, c *cache, _ scope) (string, error) {
				time.Sleep(time.Second)
				return resource.Get(ctx, c, all[1-i])
			})
		}
		a, b := resource.GetAsync(t.Context(), c, all[0]), resource.GetAsync(t.Context(), c, all[1])
		kit.Advance(time.Second)
		kit.Fails(t, a, resource.ErrCycle)
		kit.Fails(t, b, resource.ErrCycle)
	})
}

func TestContextThatOutlivesItsFetchIsOrdinary(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		a, _ := served("a", 0)
		var kept context.Context
		whole := joined("whole", 0, func(ctx context.Context, _ scope) (string, error) {
			kept = context.WithoutCancel(ctx)
			return "v", nil
		})
		gets(t, c, a, "a1")
		gets(t, c, whole, "(v)", in(west), force)
		kit.Gives(t, resource.GetAsync(kept, c, a), "a1") // in the active scope, and not forced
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

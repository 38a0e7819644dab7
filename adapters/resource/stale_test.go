package resource_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestOldValueAnswersForFailureAfterFailure(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, s := served("a", time.Minute)
		gets(t, c, r, "a1")
		s.down.Store(true)
		for day := range 5 {
			kit.Advance(24 * time.Hour)
			answer, err := resource.Lookup(t.Context(), c, r)
			kit.Is(t, err, nil)
			age := time.Duration(day+1) * 24 * time.Hour
			kit.Equal(t, "answer", answer, memoize.Answer[string]{Value: "a1", Source: memoize.Stale, Age: age, Err: kit.ErrDown})
			fails(t, c, r, kit.ErrDown, noStale)
		}
		s.down.Store(false)
		gets(t, c, r, "a12") // every read tried the service
	})
}

func TestSharersChooseStaleOrErrorForThemselves(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", time.Minute)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		kit.Advance(time.Minute)

		strictFirst := resource.GetAsync(t.Context(), c, r, noStale)
		lenientSecond := resource.GetAsync(t.Context(), c, r)
		o.Last().Fail(kit.ErrDown)
		lenientFirst := resource.GetAsync(t.Context(), c, r)
		strictSecond := resource.GetAsync(t.Context(), c, r, noStale)
		o.Last().Fail(kit.ErrDown)

		kit.Gives(t, lenientFirst, "old")
		kit.Gives(t, lenientSecond, "old")
		kit.Fails(t, strictFirst, kit.ErrDown)
		kit.Fails(t, strictSecond, kit.ErrDown)
		kit.Equal(t, "fetches", o.Count(), 3)
	})
}

func TestFailureIsNotCached(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, s := served("a", 0)
		s.down.Store(true)
		fails(t, c, r, kit.ErrDown)
		s.down.Store(false)
		gets(t, c, r, "a2")
	})
}

func TestNotFoundRemovesTheOldValue(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		f := resource.GetAsync(t.Context(), c, r, force)
		o.Last().Fail(fmt.Errorf("no such bucket: %w", resource.ErrNotFound))
		kit.Fails(t, f, resource.ErrNotFound)
		holds(t, c, r, "")
	})
}

func TestForceDoesNotJoinAnEarlierFetch(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		var waiters []*future.Future[string]
		for i, opt := range []resource.CallOption{{}, force, force} {
			waiters = append(waiters, resource.GetAsync(t.Context(), c, r, opt))
			kit.Equal(t, "fetches", o.Count(), i+1)
		}
		later := resource.GetAsync(t.Context(), c, r)
		for _, i := range []int{1, 2, 0} {
			o.Calls()[i].Return(fmt.Sprint(i))
			kit.Gives(t, waiters[i], fmt.Sprint(i))
		}
		kit.Gives(t, later, "2")
		holds(t, c, r, "2")
	})
}

func TestFailedForceKeepsTheOldValue(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", time.Minute)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")

		lenient := resource.GetAsync(t.Context(), c, r, force)
		gets(t, c, r, "old")
		o.Last().Fail(kit.ErrDown)
		kit.Gives(t, lenient, "old")

		strict := resource.GetAsync(t.Context(), c, r, force, noStale)
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, strict, kit.ErrDown)
		gets(t, c, r, "old", noStale)
		kit.Equal(t, "fetches", o.Count(), 3)
	})
}

func TestOvertakenFailureFallsBackOnTheNewerValue(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		r, o := manual("a", 0)
		first := resource.GetAsync(t.Context(), c, r)
		overtaken := o.Last()
		resource.GetAsync(t.Context(), c, r, force)
		o.Last().Return("new")
		overtaken.Fail(kit.ErrDown)
		kit.Gives(t, first, "new")
	})
}

func TestStaleCompoundIsAsOldAsItsOldestStaleDependency(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		lasting, _ := served("lasting", 100*time.Hour)
		older, olderService := served("older", time.Minute)
		newer, newerService := served("newer", time.Minute)
		for _, r := range []text{lasting, older, newer} {
			get(t, c, r)
			kit.Advance(time.Hour)
		}
		olderService.down.Store(true)
		newerService.down.Store(true)

		whole := joined("whole", 0, nil, lasting, joined("inner", 0, nil, older), newer)
		for _, age := range []time.Duration{2 * time.Hour, 3 * time.Hour} {
			answer, err := resource.Lookup(t.Context(), c, whole)
			kit.Is(t, err, nil)
			kit.Equal(t, "source", answer.Source, memoize.Stale)
			kit.Equal(t, "age", answer.Age, age)
			kit.Advance(time.Hour)
		}
	})
}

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
				kit.AtMost(t, "the wait", time.Since(began), 30*time.Second)
				fails(t, c, *r, context.DeadlineExceeded, noStale)
			}
		}
		gets(t, c, a, "old", force)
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

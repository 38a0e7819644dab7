package resource_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestEachClearRemovesWhatItNamesAndNoMore(t *testing.T) {
	for name, want := range map[string]string{
		"Clear":             "a/west a/admin b/east b/west b/admin",
		"ClearEverywhere":   "b/east b/west b/admin",
		"ClearScope":        "a/west a/admin b/west b/admin",
		"CredentialChanged": "a/admin b/admin",
		"ClearAll":          "",
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{}, func(t *testing.T, c *cache) {
				everything := func(visit func(string, text, scope)) {
					for _, id := range []string{"a", "b"} {
						r, _ := served(id, 0)
						visit(id+"/east", r, east)
						visit(id+"/west", r, west)
						visit(id+"/admin", r, admin)
					}
				}
				everything(func(_ string, r text, s scope) { get(t, c, r, in(s)) })
				a, _ := served("a", 0)
				clears[name](c, a)
				var left []string
				everything(func(name string, r text, s scope) {
					if present(t, c, r, in(s)) {
						left = append(left, name)
					}
				})
				kit.Equal(t, "left", strings.Join(left, " "), want)
			})
		})
	}
}

func TestClearingAViewClearsItsBase(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		base, _ := served("a", 0)
		gets(t, c, base, "a1")
		drop(wrapped(wrapped(base)))
		gets(t, c, base, "a2")
	})
}

func TestRunningFetchDoesNotStoreAfterAClear(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		r, o := manual("a", 0)
		before := resource.GetAsync(t.Context(), c, r)
		running := o.Last()
		drop(r)
		after := resource.GetAsync(t.Context(), c, r)
		kit.Equal(t, "fetches", o.Count(), 2)
		running.Return("old")
		kit.Gives(t, before, "old")
		holds(t, c, r, "")
		o.Last().Return("new")
		kit.Gives(t, after, "new")
	})
}

func TestClearedValueIsNoFallback(t *testing.T) {
	eachClear(t, func(t *testing.T, c *cache, drop func(text)) {
		r, o := manual("a", time.Minute)
		resource.GetAsync(t.Context(), c, r)
		o.Last().Return("old")
		kit.Advance(time.Minute)
		f := resource.GetAsync(t.Context(), c, r)
		drop(r)
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, f, kit.ErrDown)
	})
}

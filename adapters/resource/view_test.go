package resource_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// wrapped returns a view that puts base in brackets.
func wrapped(base text) text {
	return resource.View(base, func(_ scope, s string) (string, error) { return "[" + s + "]", nil })
}

func TestViewsNestSeeTheScopeAndAreNotCached(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		base, s := served("a", 0)
		runs := 0
		view := wrapped(resource.View(base, func(s scope, v string) (string, error) {
			runs++
			return fmt.Sprint(v, " ", s.Region, " ", runs), nil
		}))
		c.SetActiveScope(east)
		gets(t, c, view, "[a1 east 1]")
		holds(t, c, view, "[a1 east 2]")
		kit.Gives(t, resource.GetAsync(t.Context(), c, view), "[a1 east 3]")
		gets(t, c, view, "[a2 west 4]", in(west))
		gets(t, c, view, "[a3 east 5]", force)
		gets(t, c, base, "a3")
		kit.Equal(t, "entries", c.Stats().Entries, 2)

		s.down.Store(true)
		gets(t, c, view, "[a3 east 6]", force)
		fails(t, c, view, kit.ErrDown, force, noStale)
	})
}

func TestMapFilterAndFind(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		type numbers []int
		base := resource.Cached("n", 0, func(context.Context, scope) (numbers, error) { return numbers{1, 2, 3, 4}, nil })
		even := resource.Filter(base, func(n int) bool { return n%2 == 0 })
		words := resource.Map(even, strconv.Itoa)
		kit.Equal(t, "words", fmt.Sprintf("%q", get(t, c, words)), `["2" "4"]`)
		kit.Equal(t, "found", *get(t, c, resource.Find(words, func(s string) bool { return s > "2" })), "4")

		nothing := resource.Find(words, func(s string) bool { return s == "3" })
		kit.Equal(t, "found", get(t, c, nothing), nil)
		kit.Equal(t, "present", present(t, c, nothing), true)

		get(t, c, even)[0] = 0
		*get(t, c, resource.Find(base, func(int) bool { return true })) = 0
		kit.Equal(t, "base", fmt.Sprint(get(t, c, base)), "[1 2 3 4]")
	})
}

func TestBrokenViewLeavesItsBaseCached(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		base, _ := served("a", 0)
		failing := wrapped(resource.View(base, func(scope, string) (string, error) { return "", kit.ErrDown }))
		fails(t, c, failing, kit.ErrDown)
		_, ok, err := resource.GetIfPresent(c, failing)
		kit.Is(t, err, kit.ErrDown)
		kit.Equal(t, "present", ok, false)

		panicking := resource.View(base, func(scope, string) (string, error) { panic("boom") })
		_, err = resource.GetAsync(t.Context(), c, panicking).Await(t.Context())
		kit.As(t, err, new(*future.PanicError))
		gets(t, c, base, "a1")
	})
}

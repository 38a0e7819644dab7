package cortado_test

import (
	"fmt"
	"maps"
	"strconv"
	"testing"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestWriteRevokesALoadInFlight(t *testing.T) {
	for name, write := range map[string]func(*rig){
		"Set":           func(r *rig) { r.Set("k", 2) },
		"Invalidate":    func(r *rig) { r.Invalidate("k") },
		"InvalidateAll": func(r *rig) { r.InvalidateAll() },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{}, func(t *testing.T, r *rig) {
				before := r.get("k")
				older := r.origin.Last()
				write(r)
				after := r.get("k")
				if name != "Set" {
					r.loads(2)
					r.origin.Last().Return(2)
				}
				kit.Gives(t, after, 2)
				older.Return(1)
				kit.Gives(t, before, 1)
				r.has("k", 2)
			})
		})
	}
}

func TestRevokedLoadThatEndsFirstLeavesTheNewerOneAlone(t *testing.T) {
	each(t, options{}, func(t *testing.T, r *rig) {
		r.get("k")
		r.Invalidate("k")
		r.get("k")
		r.origin.Calls()[0].Return(1)
		r.lacks("k")
		joined := r.get("k")
		r.loads(2)
		r.origin.Last().Return(2)
		kit.Gives(t, joined, 2)
	})
}

func parity(_ string, value int) []string {
	return []string{"all", []string{"even", "odd"}[value%2]}
}

// byValue runs test with each way to invalidate the odd values.
func byValue(t *testing.T, opts options, test func(t *testing.T, r *rig, dropOdd func())) {
	opts.Tags = parity
	t.Run("tag", func(t *testing.T) {
		each(t, opts, func(t *testing.T, r *rig) { test(t, r, func() { r.InvalidateTag("odd") }) })
	})
	t.Run("predicate", func(t *testing.T) {
		each(t, opts, func(t *testing.T, r *rig) {
			test(t, r, func() { r.InvalidateFunc(func(_ string, v int) bool { return v%2 == 1 && r.Len() >= 0 }) })
		})
	})
}

func TestInvalidateByValueRemovesWhatMatches(t *testing.T) {
	byValue(t, options{}, func(t *testing.T, r *rig, dropOdd func()) {
		r.Set("a", 1)
		r.Set("b", 3)
		r.Set("b", 2)
		dropOdd()
		kit.Equal(t, "contents", fmt.Sprint(maps.Collect(r.All())), "map[b:2]")
		r.removals("b=3 replaced", "a=1 invalidated")
	})
}

func TestInvalidateByValueStopsALoadInFlight(t *testing.T) {
	byValue(t, options{}, func(t *testing.T, r *rig, dropOdd func()) {
		oddBefore, evenBefore := r.get("odd"), r.get("even")
		dropOdd()
		oddAfter, evenAfter, both := r.get("odd"), r.GetAsync(t.Context(), "even"), r.getAll("odd", "even")
		r.origin.Calls()[0].Return(1)
		r.origin.Calls()[1].Return(2)
		kit.Gives(t, oddBefore, 1)
		r.lacks("odd")

		// The even key was never concerned, and is loaded once.
		kit.Gives(t, evenBefore, 2)
		kit.Gives(t, evenAfter, 2)
		r.has("even", 2)

		r.loads(3)
		r.origin.Last().Return(3)
		kit.Gives(t, oddAfter, 3)
		kit.Gives(t, both, "map[even:2 odd:3]")
		r.has("odd", 3)
	})
}

func TestInvalidateByValueRevokesARefresh(t *testing.T) {
	byValue(t, options{RefreshAfter: time.Second}, func(t *testing.T, r *rig, dropOdd func()) {
		r.Set("k", 1)
		kit.Advance(time.Second)
		r.get("k")
		dropOdd()
		r.origin.Last().Return(2)
		r.lacks("k")
	})
}

func TestManyInvalidationsRevokeALoadInFlight(t *testing.T) {
	each(t, options{Tags: parity}, func(t *testing.T, r *rig) {
		f := r.get("k")
		for i := range 5000 {
			r.InvalidateTag(strconv.Itoa(i))
		}
		r.InvalidateTag("odd")
		r.origin.Last().Return(1)
		kit.Gives(t, f, 1)
		r.lacks("k")
	})
}

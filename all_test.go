package cortado_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestIterationSkipsWhatHasLeftAndYieldsWhatStaysOnce(t *testing.T) {
	other := map[string]string{"a": "b", "b": "a"}
	for name, visit := range map[string]func(*rig, func(key string, value int)){
		"All": func(r *rig, fn func(string, int)) {
			for key, value := range r.All() {
				fn(key, value)
			}
		},
		"Entries": func(r *rig, fn func(string, int)) {
			for e := range r.Entries() {
				fn(e.Key, e.Value)
			}
		},
		"InvalidateFunc": func(r *rig, fn func(string, int)) {
			r.InvalidateFunc(func(key string, value int) bool { fn(key, value); return false })
		},
	} {
		each(t, options{}, func(t *testing.T, r *rig) {
			valuesSeen := func(change func(key string)) (values []int) {
				for key := range maps.Keys(other) {
					r.Set(key, 1)
				}
				visit(r, func(key string, value int) {
					values = append(values, value)
					change(other[key])
				})
				return values
			}
			kit.Equal(t, name+", invalidating the other key", fmt.Sprint(valuesSeen(r.Invalidate)), "[1]")
			kit.Equal(t, name+", setting the other key", fmt.Sprint(valuesSeen(func(key string) { r.Set(key, 2) })), "[1 2]")
		})
	}
}

func TestAllYieldsFreshValuesAndAllowsWrites(t *testing.T) {
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour, NotFoundTTL: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("expired", 0)
		r.get("absent")
		r.origin.Last().Fail(cortado.ErrNotFound)
		kit.Advance(time.Minute)
		r.Set("a", 1)
		r.Set("b", 2)
		kit.Equal(t, "contents", fmt.Sprint(maps.Collect(r.All())), "map[a:1 b:2]")
		for key := range r.All() {
			r.Invalidate(key)
			break
		}
		kit.Equal(t, "values left", len(maps.Collect(r.All())), 1)
	})
}

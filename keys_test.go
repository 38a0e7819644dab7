package cortado_test

import (
	"context"
	"math"
	"testing"
	"testing/synctest"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestAnyComparableKey(t *testing.T) {
	type key struct {
		a, b string
		p    *int
		i    any
	}
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[key], cortado.Options[key, key]{})
		keys := []key{{}, {a: "xy"}, {a: "x", b: "y"}, {p: new(int)}, {p: new(int)}, {i: 1}, {i: "1"}}
		for range 2 {
			for _, k := range keys {
				kit.Gives(t, c.GetAsync(t.Context(), k), k)
			}
		}
		kit.Equal(t, "Len", c.Len(), len(keys))
	})
}

func TestNaNIsLoadedAndNotStored(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, func(context.Context, float64) (int, error) { return 7, nil }, cortado.Options[float64, int]{})
		kit.Gives(t, c.GetAsync(t.Context(), math.NaN()), 7)
		c.Set(math.NaN(), 1)
		c.Invalidate(math.NaN())
		kit.Equal(t, "stats", c.Stats(), cortado.Stats{})
	})
}

func TestKeysThatDifferOnlyInTypeAreKeptApart(t *testing.T) {
	type (
		userID  int
		orderID int
		pair    struct{ id any }
	)
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[any], cortado.Options[any, any]{RecordStats: true})
		keys := []any{userID(7), orderID(7), pair{userID(7)}, pair{orderID(7)}, struct{}{}, [0]int{}, nil}
		for range 3 {
			for _, key := range keys {
				kit.Gives(t, c.GetAsync(t.Context(), key), key)
			}
		}
		synctest.Wait()
		kit.Equal(t, "loads", c.Stats().Loads, uint64(len(keys)))
	})
}

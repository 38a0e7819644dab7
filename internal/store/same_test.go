package store

import (
	"math"
	"testing"
)

func TestSameIsIdentity(t *testing.T) {
	counter := func() func() int { n := 0; return func() int { n++; return n } }
	type mixed struct {
		list []int
		fn   func() int
	}
	list, table, fn := []int{1}, map[int]int{}, counter()
	for i, c := range []struct {
		a, b any
		want bool
	}{
		{nil, nil, true}, {1, 1, true}, {1, int64(1), false}, {1, nil, false}, {math.NaN(), math.NaN(), true},
		{new(int), new(int), false}, {list, list, true}, {list, []int{1}, false}, {list, list[:0], false},
		{table, table, true}, {table, map[int]int{}, false}, {fn, fn, true}, {fn, counter(), false},
		{mixed{list, fn}, mixed{list, fn}, true}, {[1]mixed{{list, fn}}, [1]mixed{{list, counter()}}, false},
	} {
		if got := Same(c.a, c.b); got != c.want {
			t.Errorf("case %d: Same = %v", i, got)
		}
	}
}

package cortado_test

import (
	"reflect"
	"testing"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/internal/index"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// keysWithOneHash searches for two such keys, which takes about 80,000 tries.
func keysWithOneHash() (a, b int) {
	hasher := index.NewHasher(reflect.TypeFor[int]())
	seen := map[uint32]int{}
	for key := 0; ; key++ {
		hash := index.Hash(hasher, key)
		if other, ok := seen[hash]; ok {
			return other, key
		}
		seen[hash] = key
	}
}

func TestKeysWithOneHashStayApart(t *testing.T) {
	first, second := keysWithOneHash()
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{})
		holds := func(key, want int) {
			t.Helper()
			got, _ := c.GetIfPresent(key)
			kit.Equal(t, "value", got, want)
		}
		c.Set(first, -1)
		holds(second, 0)

		loaded, err := c.Get(t.Context(), second)
		kit.Is(t, err, nil)
		kit.Equal(t, "loaded", loaded, second)
		holds(first, -1)
		holds(second, second)

		c.Compute(second, func(old int, _ bool) (int, cortado.Op) { return old + 1, cortado.Store })
		holds(first, -1)
		holds(second, second+1)

		c.Invalidate(second)
		holds(first, -1)
		kit.Equal(t, "Len", c.Len(), 1)
	})
}

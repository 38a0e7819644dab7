package cortado_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestResizeWhileRunning(t *testing.T) {
	slow.Test(t)
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{Capacity: 10, RecordStats: true, Inline: true})
		next := 0
		for _, capacity := range []int64{5000, 1500, cortado.Unbounded, 7, 3000} {
			held := c.Len()
			inParallel(2, func(g int) {
				if g == 0 {
					kit.Is(t, c.Resize(capacity), nil)
					kit.AtMost(t, "Len", int64(c.Len()), capacity)
					return
				}
				for i := range 200 {
					c.Set(-1-i, i)
				}
			})
			kit.AtLeast(t, "Len", int64(c.Len()), min(int64(held), capacity))
			for range 5200 {
				c.Set(next, 0)
				next++
			}
			if n := int64(c.Len()); n != capacity && (capacity != cortado.Unbounded || n < 6700) {
				t.Errorf("capacity %d holds %d entries", capacity, n)
			}
		}
		stats := c.Stats()
		kit.Equal(t, "weight evicted", stats.EvictedWeight, stats.Evicted)
		kit.Equal(t, "Capacity", c.Capacity(), 3000)
	})
}

func TestResizeEvictsByWeightAndSaysWhyItCannot(t *testing.T) {
	each(t, options{Capacity: 100, Weigh: func(_ string, v int) int64 { return int64(v) }, RecordStats: true}, func(t *testing.T, r *rig) {
		r.Set("heavy", 60)
		kit.Is(t, r.Resize(50), nil)
		r.removals("heavy=60 evicted")
		kit.Equal(t, "weight evicted", r.Stats().EvictedWeight, 60)
		if got, want := r.Resize(0).Error(), "cortado: the capacity"; !strings.HasPrefix(got, want) {
			t.Fatalf("error = %q, want it to begin with %q", got, want)
		}
		_ = r.Close()
		kit.Is(t, r.Resize(10), cortado.ErrClosed)
	})
	fixed, err := cortado.New(nil, intOptions{Backend: func(opts backends.Options[int, int]) (backends.Backend[int, int], error) {
		b, err := lru.New(opts)
		return struct{ backends.Backend[int, int] }{b}, err
	}})
	kit.Is(t, err, nil)
	defer fixed.Close()
	kit.Is(t, fixed.Resize(10), errors.ErrUnsupported)
}

func TestCapacityIsExact(t *testing.T) {
	for name, weigh := range map[string]func(string, int) int64{
		"unweighted": nil,
		"below 1":    func(_ string, v int) int64 { return -int64(v % 2) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, options{Capacity: 100, Weigh: weigh}, func(t *testing.T, r *rig) {
				for i := range 500 {
					r.Set(strconv.Itoa(i), i)
					kit.Equal(t, "Len", r.Len(), min(i+1, 100))
				}
			})
		})
	}
}

func TestValueHeavierThanCapacityIsReturnedAndNotKept(t *testing.T) {
	each(t, options{Capacity: 100, Weigh: func(_ string, v int) int64 { return int64(v) }}, func(t *testing.T, r *rig) {
		r.Set("light", 1)
		f := r.get("heavy")
		r.origin.Last().Return(101)
		kit.Gives(t, f, 101)
		r.lacks("heavy")
		r.has("light", 1)
		r.Set("light", 101)
		r.lacks("light")
		r.Set("exact", 100)
		r.has("exact", 100)
	})
}

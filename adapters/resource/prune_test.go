package resource_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/backends/lru"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestWeights(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		type names []string
		for _, tt := range []struct {
			value any
			want  int64
		}{
			{make([]int, 5), 5}, {names{"a", "b"}, 2}, {map[int]bool{1: true, 2: true, 3: true}, 3},
			{[]int{}, 1}, {[]int(nil), 1}, {map[int]int{}, 1},
			{"a long string", 1}, {[3]int{}, 1}, {&[]int{1, 2}, 1}, {struct{ all []int }{[]int{1, 2}}, 1}, {nil, 1},
		} {
			get(t, c, resource.Cached("a", 0, func(context.Context, scope) (any, error) { return tt.value, nil }), force)
			kit.Equal(t, fmt.Sprintf("weight of %#v", tt.value), c.Stats().Weight, tt.want)
		}
	})
}

func TestPrunesToAThousandEveryFiveMinutes(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		get(t, c, sized("big", 2*time.Hour, 1000))
		for range 2 {
			get(t, c, sized("small", time.Hour, 1))
			kit.Advance(5*time.Minute - 1)
			kit.Equal(t, "weight before", c.Stats().Weight, 1001)
			kit.Advance(1)
			kit.Equal(t, "weight after", c.Stats().Weight, 1000)
		}
	})
}

func TestPrunesEarliestExpiryFirst(t *testing.T) {
	once(t, options{Capacity: 10, PruneEvery: time.Minute}, func(t *testing.T, c *cache) {
		// In neither the order of arrival nor that of use. The lightest would fit.
		all := []resource.Resource[[]int]{
			sized("a", 3*time.Hour, 4), sized("b", time.Hour, 4), sized("c", 4*time.Hour, 4),
			sized("d", time.Second, 1), sized("e", 2*time.Hour, 4),
		}
		for _, r := range all {
			get(t, c, r)
		}
		kit.Advance(time.Minute)
		for i, want := range []bool{true, false, true, false, false} {
			kit.Equal(t, fmt.Sprint("presence of ", i), present(t, c, all[i]), want)
		}
	})
}

func TestExpiredEntriesStayWhileThereIsRoom(t *testing.T) {
	each(t, options{Capacity: 10}, func(t *testing.T, c *cache) {
		for i := range 10 {
			get(t, c, sized(strconv.Itoa(i), time.Second, 1))
		}
		kit.Advance(365 * 24 * time.Hour)
		for i := range 10 {
			kit.Equal(t, "present", present(t, c, sized(strconv.Itoa(i), 0, 1)), true)
		}
	})
}

func TestEveryBackendKeepsToCapacity(t *testing.T) {
	each(t, options{Capacity: 20}, func(t *testing.T, c *cache) {
		for i := range 100 {
			get(t, c, sized(strconv.Itoa(i), 0, 2))
		}
		kit.Advance(5 * time.Minute)
		kit.Equal(t, "weight", c.Stats().Weight, 20)
	})
}

func TestAnotherBackendBringsItsOwnPolicy(t *testing.T) {
	once(t, options{Capacity: 2, Backend: lru.New[resource.Key, *resource.Item]}, func(t *testing.T, c *cache) {
		lasting, brief := sized("a", time.Hour, 1), sized("b", time.Second, 1)
		get(t, c, lasting)
		get(t, c, brief)
		get(t, c, sized("c", time.Hour, 1))
		kit.Equal(t, "least recently used is present", present(t, c, lasting), false)
		kit.Equal(t, "earliest to expire is present", present(t, c, brief), true)
	})
}

func TestOverweightResultIsReturnedAndReported(t *testing.T) {
	var reported *kit.Log[error]
	each(t, options{Capacity: 10, OnError: func(err error) { reported.Add(err) }}, func(t *testing.T, c *cache) {
		reported = new(kit.Log[error])
		get(t, c, sized("full", 0, 10))
		kit.Equal(t, "length", len(get(t, c, sized("huge", 0, 11))), 11)
		kit.Advance(5 * time.Minute)
		kit.Equal(t, "weight", c.Stats().Weight, 10)
		kit.Equal(t, "reports", fmt.Sprint(reported.Items()), `[resource: "huge" weighs 11 and cannot stay, since Capacity is 10]`)
	})
}

func TestOverweightResultStaysUntilThePrune(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		small, huge := sized("small", time.Minute, 1), sized("huge", time.Hour, 1001)
		get(t, c, small)
		get(t, c, huge)
		kit.Advance(5*time.Minute - 1)
		kit.Equal(t, "present before the prune", present(t, c, huge), true)
		kit.Advance(1)
		kit.Equal(t, "present after it", present(t, c, huge), false)
		kit.Equal(t, "the other is present", present(t, c, small), true)
	})
}

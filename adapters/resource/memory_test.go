package resource_test

import (
	"context"
	"runtime"
	"strconv"
	"testing"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestValueThatKeepsItsContextKeepsNoCache(t *testing.T) {
	var kept context.Context
	kit.Collected(t, func() *cache {
		c, err := resource.New(options{})
		kit.Is(t, err, nil)
		a := resource.Cached("a", 0, func(ctx context.Context, _ scope) (string, error) { kept = ctx; return "v", nil })
		gets(t, c, joined("whole", 0, nil, a), "(v)", force)
		return c
	})
	runtime.KeepAlive(kept)
}

func TestClearedResultsLeaveNoMemoryBehind(t *testing.T) {
	c := open(t, options{Capacity: 10_000})
	a, _ := served("a", 0)
	whole := joined("whole", 0, nil, a)
	before := kit.Heap()
	for i := range 2000 {
		get(t, c, whole, in(scope{Region: strconv.Itoa(i)}))
	}
	during := kit.Heap() - before
	resource.ClearEverywhere(c, a)
	left := during
	for tries := 0; left > during/20 && tries < 50; tries++ { // histories go after a collection
		left = kit.Heap() - before
	}
	kit.AtMost(t, "bytes left", left, during/20)
}

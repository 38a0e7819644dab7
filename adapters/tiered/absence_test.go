package tiered_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

func TestAbsencesKeepToTheBudgetOfWeigh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.NotFoundTTL, f.opts.Capacity = time.Hour, 1<<20
		f.opts.Weigh = func(_, value string) int64 { return int64(len(value[1:])) } // it cannot take a zero value
		f.loadsFail(tiered.ErrNotFound)
		c := f.process()
		must(c.GetAll(t.Context(), numbered(strings.Repeat("k", 1000), 100)))
		if weight := c.Stats().Weight; weight < 100*1000 {
			t.Errorf("100 keys of 1 KB weigh %d", weight)
		}
	})
}

func TestPanicAndBatchFailureNeverMeanAbsent(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.NotFoundTTL = time.Hour
		c := f.process()
		f.during(func(context.Context, string) error { panic(tiered.ErrNotFound) })
		if _, err := c.Get(f.Context(), "k"); err == nil || errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("a panic gave %v", err)
		}
		f.opts.LoadAll = f.loadAll
		f.loadsFail(errors.Join(errOrigin, tiered.ErrNotFound))
		if _, err := f.process().GetAll(f.Context(), []string{"k"}); !errors.Is(err, errOrigin) || errors.Is(err, tiered.ErrNotFound) {
			f.Errorf("LoadAll gave %v", err)
		}
		f.during(nil)
		f.gets(c, "k", "k@1")
	})
}

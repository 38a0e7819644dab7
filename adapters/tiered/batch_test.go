package tiered_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/future"
)

func TestWindowBatchesWhatTheFleetLacks(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "a0", "a0@1")
		f.opts.LoadAll, f.opts.BatchWindow, f.opts.MaxBatch = f.loadAll, time.Second, 3
		f.opts.BatchBy = func(key string) string { return key[:1] }
		c := f.process()
		f.takes(0, 0, func() { f.gets(c, "a0", "a0@1") })
		var gets []*future.Future[string]
		for _, key := range []string{"a1", "b1", "a2", "a3", "a4", "b2"} {
			gets = append(gets, c.GetAsync(f.Context(), key))
			synctest.Wait()
		}
		must(future.All(gets...).Await(f.Context()))
		f.getsAll(c, "a5@1", "b3@1", "a6@1")
		for _, batch := range []string{"a1,a2,a3", "a4", "b1,b2", "a5,a6", "b3"} {
			f.loaded(batch, 1)
		}
		f.getsAll(f.process(), "a1@1", "b2@1")
		f.loaded("a1", 0)
	})
}

func TestStaleIfSlowBelongsToTheWholeGetAll(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.StaleIfError, f.opts.StaleIfSlow, f.opts.MaxLoads = time.Hour, 100*time.Millisecond, 1
		c, keys := f.process(), numbered("k", 100)
		must(c.GetAll(f.Context(), keys))
		time.Sleep(f.opts.TTL)
		f.loadsTake(time.Hour)
		f.takes(0, f.opts.StaleIfSlow, func() {
			if got := must(c.GetAll(f.Context(), keys)); len(got) != len(keys) {
				f.Errorf("%d values", len(got))
			}
		})
	})
}

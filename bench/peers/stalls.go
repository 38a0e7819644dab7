package main

import (
	"log"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado"
)

// A stall is how long one call on a large cache held up a Set on another goroutine.
type stall struct {
	Call          string
	Took          float64 // the call itself, in milliseconds: the median run
	Median, Worst float64 // the longest Set of a run, in milliseconds
}

const (
	stallEntries = 1_000_000
	stallRuns    = 7
)

type bigCache = cortado.Cache[uint64, uint64]

func newBigCache(tags bool) *bigCache {
	opts := cortado.Options[uint64, uint64]{Capacity: 2 * stallEntries, TTL: ttl}
	if tags {
		opts.Tags = func(_, _ uint64) []string { return []string{"all"} }
	}
	return must(cortado.New(load[uint64], opts))
}

func fillBig(c *bigCache) {
	for k := range uint64(stallEntries) {
		c.Set(k, k)
	}
}

func stalls() (all []stall) {
	log.Println("timing stalls")
	for _, call := range []struct {
		name string
		tags bool
		run  func(*bigCache)
	}{
		{"Nothing, for 200 ms", false, func(*bigCache) { time.Sleep(200 * time.Millisecond) }},
		{"`InvalidateAll`", false, (*bigCache).InvalidateAll},
		{"`InvalidateTag`, of a tag that all have", true, func(c *bigCache) { c.InvalidateTag("all") }},
		{"`InvalidateFunc`, matching all", false, func(c *bigCache) { c.InvalidateFunc(func(_, _ uint64) bool { return true }) }},
		{"`All`", false, func(c *bigCache) {
			for range c.All() { // the iteration is what is measured
			}
		}},
		{"`Close`", false, func(c *bigCache) { _ = c.Close() }},
		{"Filling from empty, with the collector off", false, nil},
		{"Filling from empty", false, nil},
	} {
		var took, longest []float64
		for range stallRuns {
			c, run := newBigCache(call.tags), call.run
			if run == nil {
				run = fillBig
			} else {
				fillBig(c)
			}
			percent := debug.SetGCPercent(-1)
			if !strings.HasSuffix(call.name, "collector off") {
				debug.SetGCPercent(percent)
			}
			t, l := beside(c, run)
			debug.SetGCPercent(percent)
			took, longest = append(took, t), append(longest, l)
			_ = c.Close()
		}
		all = append(all, stall{call.name, quantile(took, 0.5), quantile(longest, 0.5), quantile(longest, 1)})
	}
	return all
}

// beside calls run while another goroutine sets keys, a few microseconds apart. It
// returns how long run took, and the longest Set, in milliseconds.
func beside(c *bigCache, run func(*bigCache)) (took, longest float64) {
	runtime.GC()
	var done atomic.Bool
	var setter sync.WaitGroup
	setter.Go(func() {
		for k := uint64(0); !done.Load(); k++ {
			began := time.Now()
			c.Set(k%1000, k)
			longest = max(longest, time.Since(began).Seconds()*1000)
			for time.Since(began) < 5*time.Microsecond {
				runtime.Gosched()
			}
		}
	})
	began := time.Now()
	run(c)
	took = time.Since(began).Seconds() * 1000
	done.Store(true)
	setter.Wait()
	return took, longest
}

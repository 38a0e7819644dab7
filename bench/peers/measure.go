package main

import (
	"context"
	"log"
	"runtime"
	"slices"
	"sync"
	"time"
)

// A timing is one library's result in one race.
type timing struct {
	Name   string
	Nanos  float64 // wall time for each call, over all goroutines: the median round
	Ratio  float64 // to the race's reference in the same round: the median
	Low    float64 // the quartiles of Ratio
	High   float64
	Allocs float64
}

// A heat is a race at one number of goroutines.
type heat struct {
	Title      string
	Against    string
	Goroutines int
	Timings    []timing // cortado's first
}

// spread makes n calls from the given number of goroutines, each with a context
// that can be cancelled, as a request's can.
func spread(work func(context.Context, int, int), goroutines, n int) {
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			work(ctx, g, (n+g)/goroutines)
		})
	}
	wg.Wait()
}

// run times the runners in turn, round after round, so that a busy spell of the
// machine falls on all of them.
func (r race) run(rounds int, length time.Duration) (heats []heat) {
	log.Println("timing", r.id)
	works := make([]func(context.Context, int, int), len(r.runners))
	for i, runner := range r.runners {
		var done func()
		works[i], done = runner.ready()
		defer done()
	}
	for _, goroutines := range r.crowds {
		nanos, allocs := make([][]float64, len(works)), make([][]float64, len(works))
		for round := range rounds {
			for turn := range works {
				i := (turn + round) % len(works)
				n, a := timeRound(works[i], goroutines, length)
				nanos[i], allocs[i] = append(nanos[i], n), append(allocs[i], a)
			}
		}
		heats = append(heats, heat{r.title, r.against, goroutines, r.summarise(nanos, allocs)})
	}
	return heats
}

// timeRound calls work for about length. It starts from a collected heap, so
// that nobody pays for another's garbage.
func timeRound(work func(context.Context, int, int), goroutines int, length time.Duration) (nanos, allocs float64) {
	runtime.GC()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	calls, began := 0, time.Now()
	for n := 10 * goroutines; time.Since(began) < length; n = min(2*n, 1_000_000) {
		spread(work, goroutines, n)
		calls += n
	}
	took := time.Since(began)
	runtime.ReadMemStats(&after)
	return float64(took) / float64(calls), float64(after.Mallocs-before.Mallocs) / float64(calls)
}

// summarise keeps each library's fastest configuration.
func (r race) summarise(nanos, allocs [][]float64) (timings []timing) {
	best := map[string]int{}
	for i, runner := range r.runners {
		if j, ok := best[runner.name]; !ok || quantile(nanos[i], 0.5) < quantile(nanos[j], 0.5) {
			best[runner.name] = i
		}
	}
	for i, runner := range r.runners {
		if best[runner.name] != i {
			continue
		}
		ratios := slices.Clone(nanos[i])
		for round, reference := range nanos[best[r.against]] {
			ratios[round] /= reference
		}
		timings = append(timings, timing{
			Name: runner.name, Nanos: quantile(nanos[i], 0.5), Allocs: quantile(allocs[i], 0.5),
			Ratio: quantile(ratios, 0.5), Low: quantile(ratios, 0.25), High: quantile(ratios, 0.75),
		})
	}
	return timings
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// A footprint is one library's live heap for each entry.
type footprint struct {
	Name  string
	Bytes float64
}

// footprints fills each cache with three times its capacity, and keeps each
// library's smallest configuration.
func footprints(entries int, ttl time.Duration, contenders []contender[uint64]) (prints []footprint) {
	log.Println("weighing", entries)
	for _, contender := range contenders {
		before := liveHeap()
		c := contender.build(settings{capacity: entries, ttl: ttl})
		for k := range 3 * entries {
			c.set(uint64(k), 1)
			if k%1024 == 0 {
				c.settle()
			}
		}
		c.settle()
		p := footprint{contender.name, (liveHeap() - before) / float64(entries)}
		c.close()
		runtime.KeepAlive(c)
		if last := len(prints) - 1; last >= 0 && prints[last].Name == p.Name {
			prints[last].Bytes = min(prints[last].Bytes, p.Bytes)
		} else {
			prints = append(prints, p)
		}
	}
	return prints
}

// A heap is cortado's and otter's bytes for each entry in one setting.
type heap struct {
	Entries     int
	TTL         bool
	Ours, Otter float64
}

func heaps() (all []heap) {
	for _, entries := range []int{300_000, 1_000_000} {
		for _, h := range []heap{{Entries: entries, TTL: true}, {Entries: entries}} {
			var lifetime time.Duration
			if h.TTL {
				lifetime = ttl
			}
			prints := footprints(entries, lifetime, rivals[uint64]())
			h.Ours, h.Otter = prints[0].Bytes, prints[1].Bytes
			all = append(all, h)
		}
	}
	return all
}

func liveHeap() float64 {
	for range 3 { // a closed cache can take a finalizer and a further collection to go
		time.Sleep(20 * time.Millisecond)
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

package main

import (
	"context"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
)

// A loadTime is what KeepSlow does on one trace at one size.
type loadTime struct {
	Trace                string
	Size                 int
	Otter, Without, With float64 // seconds spent loading
	Noise, Spell         float64 // the points of hit ratio that it gains when load times mean nothing
}

// byKey is the load time of a key: 1 ms for 80% of them, 10 ms for 15% and 100 ms for 5%.
func byKey(key uint64, _ int) time.Duration {
	h := fnv.New64a()
	_, _ = h.Write(strconv.AppendUint(nil, key, 10))
	switch n := h.Sum64() % 100; {
	case n < 80:
		return time.Millisecond
	case n < 95:
		return 10 * time.Millisecond
	}
	return 100 * time.Millisecond
}

func loadTimes(dir string) (points []loadTime, err error) {
	for _, t := range publicTraces {
		if !slices.Contains([]string{"oltp", "web07", "multi2"}, t.name) {
			continue
		}
		trace, err := t.read(dir, "")
		if err != nil {
			return nil, err
		}
		for _, size := range t.sizes {
			points = append(points, loadTimeAt(t.name, trace.Keys, size))
		}
	}
	return points, nil
}

func loadTimeAt(name string, keys []uint64, size int) loadTime {
	p := loadTime{Trace: name, Size: size}
	rival := otterOn[uint64](inline).build(settings{capacity: size})
	set := rival.set
	rival.set = func(k, v uint64) {
		p.Otter += byKey(k, 0).Seconds()
		set(k, v)
	}
	replay(rival, keys)

	var plain float64
	plain, p.Without = replayTimed(keys, size, false, byKey)
	_, p.With = replayTimed(keys, size, true, byKey)
	noise := rand.New(rand.NewPCG(1, 2))
	p.Noise, _ = replayTimed(keys, size, true, func(uint64, int) time.Duration { return time.Duration(noise.ExpFloat64() * 1e6) })
	p.Spell, _ = replayTimed(keys, size, true, func(_ uint64, request int) time.Duration {
		if from := len(keys) / 4; request >= from && request < from+2*size {
			return time.Second
		}
		return time.Millisecond
	})
	p.Noise, p.Spell = p.Noise-plain, p.Spell-plain
	return p
}

// A loaderClock moves only when a loader moves it.
type loaderClock struct {
	clock.Clock
	elapsed time.Duration
}

func (c *loaderClock) Now() time.Time                  { return time.Unix(0, 0).Add(c.elapsed) }
func (c *loaderClock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }

// replayTimed returns cortado's percentage of hits, and its seconds spent loading.
func replayTimed(keys []uint64, size int, keepSlow bool, took func(key uint64, request int) time.Duration) (hits, seconds float64) {
	now, request, misses := &loaderClock{Clock: clock.New()}, 0, 0
	c := must(cortado.New(func(_ context.Context, key uint64) (uint64, error) {
		misses++
		now.elapsed += took(key, request)
		return 1, nil
	}, cortado.Options[uint64, uint64]{Capacity: int64(size), KeepSlow: keepSlow, Inline: true, LoadTimeout: -1, Clock: now}))
	defer c.Close()
	for ; request < len(keys); request++ {
		must(c.Get(context.Background(), keys[request]))
	}
	return percent(len(keys)-misses, keys), now.elapsed.Seconds()
}

// loadTimeMean returns the total times of the points, and their mean gains.
func loadTimeMean(points []loadTime) loadTime {
	all := loadTime{Trace: "all"}
	for _, p := range points {
		all.Otter, all.Without, all.With = all.Otter+p.Otter, all.Without+p.Without, all.With+p.With
		all.Noise += p.Noise / float64(len(points))
		all.Spell += p.Spell / float64(len(points))
	}
	return all
}

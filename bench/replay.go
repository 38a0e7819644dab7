package bench

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// replayAll replays every backend at each size.
func (s *study) replayAll(ctx context.Context, sizes []int64) error {
	var points []point
	for _, size := range sizes {
		for b := range s.Backends {
			points = append(points, point{b, size})
		}
	}
	return s.replay(ctx, "hits", points...)
}

// replay puts a tally for each point in s.tallies, unless it has one.
func (s *study) replay(ctx context.Context, stage string, points ...point) error {
	points = slices.DeleteFunc(points, func(p point) bool { return s.tallies[p] != nil })
	tallies, err := s.tally(ctx, stage, points)
	for i, p := range points {
		s.tallies[p] = &tallies[i]
	}
	return err
}

// confirm replays the first two backends twice more wherever the lead is small. One
// that hashes with a random seed can move by a few points from run to run.
func (s *study) confirm(ctx context.Context, sizes ...int64) error {
	const safeLead = 5
	var points []point
	for _, size := range sizes {
		if ranked := s.ranked(size); len(ranked) > 1 {
			first, second := point{ranked[0], size}, point{ranked[1], size}
			if a, b := s.tallies[first], s.tallies[second]; !a.confirmed && s.beats(a, b) && s.percent(a)-s.percent(b) < safeLead {
				points, a.confirmed = append(points, first, second, first, second), true
			}
		}
	}
	again, err := s.tally(ctx, "close results", points)
	for i, p := range points {
		t := s.tallies[p]
		t.drift = max(t.drift, math.Abs(s.percent(t)-s.percent(&again[i])))
	}
	return err
}

// tally replays each point, without a clock.
func (s *study) tally(ctx context.Context, stage string, points []point) ([]tally, error) {
	tallies := make([]tally, len(points))
	return tallies, s.inParallel(ctx, stage, len(points), func(i int, step func(int) error) error {
		opts := cortado.Options[uint64, uint64]{Capacity: s.scaleDown(points[i].size), Weigh: s.weigh()}
		misses := &tallies[i]
		return s.Backends[points[i].backend].use(opts, nil, func(c *cache) error {
			for at, key := range s.log.Keys {
				if !s.write(c, at) {
					if _, ok := c.GetIfPresent(key); !ok {
						misses.miss(key, s.log.Weight(at))
						c.Set(key, uint64(s.log.Weight(at)))
					}
				}
				if err := step(at); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// weigh returns the cache's Weigh option. A value is its own weight.
func (s *study) weigh() func(_, value uint64) int64 {
	if s.log.Weights == nil {
		return nil
	}
	return func(_, value uint64) int64 { return int64(value) }
}

type writer interface {
	Set(key, value uint64)
	Invalidate(key uint64)
	InvalidateAll()
}

// write applies an event to c, or returns false if it is a request.
func (s *study) write(c writer, at int) bool {
	switch s.log.Op(at) {
	case trace.Get:
		return false
	case trace.Set:
		c.Set(s.log.Keys[at], uint64(s.log.Weight(at)))
	case trace.Clear:
		c.InvalidateAll()
	default:
		c.Invalidate(s.log.Keys[at])
	}
	return true
}

// inParallel runs n replays, as many at once as there are cores and memory for.
// Each calls step after every event, and stops if that returns an error.
func (s *study) inParallel(ctx context.Context, stage string, n int, replay func(i int, step func(at int) error) error) error {
	workers := int64(runtime.GOMAXPROCS(0))
	if s.log.Room > 0 {
		workers = min(workers, max(1, s.log.Room/(int64(s.oracle.Stored)*trace.BytesPerKey)))
	}
	const reportEvery = 64 * checkEvery
	var mu sync.Mutex // calls of Progress must not overlap
	var done int64
	report := func(events int) {
		mu.Lock()
		defer mu.Unlock()
		done += int64(events)
		s.Progress(fmt.Sprintf("%s: %d%% of %s", stage, 100*done/(int64(n)*int64(len(s.log.Keys))), s.name))
	}
	return together(ctx, n, int(workers), func(ctx context.Context, i int) error {
		return replay(i, func(at int) error {
			if (at+1)%reportEvery == 0 || at+1 == len(s.log.Keys) {
				report(at%reportEvery + 1)
			}
			if at%checkEvery == 0 {
				return ctx.Err()
			}
			return nil
		})
	})
}

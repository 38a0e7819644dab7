package bench

import (
	"container/heap"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/bench/internal/option"
	"github.com/cortado-cache/cortado/bench/internal/trace"
	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// timeline is one replay on the trace's clock. It builds the cache from the layers
// that cortado.New uses, but holds each load itself until the clock reaches its
// end. So one goroutine plays every caller and the origin, and nothing sleeps.
type timeline struct {
	*study
	clock traceClock
	cache *memoize.Cache[uint64, uint64]
	at    int // the event being replayed

	flights flights
	ends    map[uint64]time.Duration // of each key's latest load in flight

	counts     *tally
	windowSize time.Duration
	window     int64 // the one that the last load began in
	inWindow   int   // loads
}

// maxFlights bounds the memory of the loads in flight, to some tens of megabytes.
const maxFlights = 50_000

// playOnClock is like play, but with the trace's times and load times.
func (s *study) playOnClock(with setting, counts *tally, step func(int) error) error {
	t := &timeline{study: s, clock: traceClock{Clock: clock.New()}, ends: map[uint64]time.Duration{}, counts: counts, windowSize: s.peakWindow()}
	if err := t.run(with, step); err != nil {
		return fmt.Errorf("backend %s: %w", s.backendOf(with).Name, err)
	}
	return nil
}

func (t *timeline) run(with setting, step func(int) error) error {
	base, err := memoize.New(memoize.Options[uint64, uint64]{
		Backend: t.backendOf(with).New, Capacity: t.scaleDown(with.size), Weigh: t.weigh(), Selective: true,
		TTL: with.ttl, KeepSlow: with.keepSlow, LoadTimeout: -1, Clock: &t.clock,
		OnError: func(error) {}, // the trace's own failures
	})
	if err != nil {
		return err
	}
	defer base.Close()
	t.cache = evicting.Except(base, memoize.ErrNotFound, with.notFoundTTL())
	if with.refreshAfter > 0 {
		backoff := refresh.Backoff{}.For(with.refreshAfter)
		t.cache, err = refresh.Ahead(t.cache, with.refreshAfter, refresh.AheadOptions{Backoff: backoff})
		if err != nil {
			return err
		}
	}
	start := t.start
	for at, key := range t.log.Keys {
		t.at = at
		now := t.timeOf(at)
		t.advance(now)
		if !t.write(t.cache, at) && !t.cache.GetOrStart(context.Background(), key, start).Fresh() {
			t.counts.miss(key, t.log.Weight(at))
			t.counts.waits.add(key, max(0, t.ends[key]-now).Seconds())
		}
		if len(t.flights) > maxFlights {
			return option.Errorf("over %d loads would run at once; check the units of %s and %s, or give %[3]s none",
				maxFlights, option.Name("Time"), option.Name("LoadTime"))
		}
		if err := step(at); err != nil {
			return err
		}
	}
	return nil
}

// timeOf returns when an event happens. Without times, it follows the last load.
func (t *timeline) timeOf(at int) time.Duration {
	switch {
	case t.log.Times != nil:
		return t.log.Times[at]
	case len(t.flights) > 0:
		return t.flights[0].end
	}
	return t.clock.elapsed()
}

// start takes a load that the current event has begun.
func (t *timeline) start(load *memoize.Load[uint64, uint64]) {
	now := t.clock.elapsed()
	f := flight{load: load, end: now, weight: t.log.Weight(t.at), answer: t.log.Answer(t.at)}
	if t.log.Loads != nil {
		f.end += t.log.Loads[t.at]
	}
	heap.Push(&t.flights, f)
	t.ends[load.Key()] = f.end

	if window := int64(now / t.windowSize); window != t.window {
		t.window, t.inWindow = window, 0
	}
	t.inWindow++
	t.counts.loads.add(load.Key(), 1)
	t.counts.atPeak = max(t.counts.atPeak, t.inWindow)
}

// advance ends the loads that are due, each at its own time, and removes what has expired.
func (t *timeline) advance(to time.Duration) {
	for len(t.flights) > 0 && t.flights[0].end <= to {
		f := heap.Pop(&t.flights).(flight)
		if key := f.load.Key(); t.ends[key] == f.end {
			delete(t.ends, key)
		}
		t.moveTo(f.end)
		f.load.Settle(uint64(f.weight), loadErrors[f.answer])
	}
	t.moveTo(to)
}

func (t *timeline) moveTo(now time.Duration) {
	if now != t.clock.elapsed() {
		t.clock.now.Store(int64(now))
		t.cache.Reclaim()
	}
}

// peakWindow is a second, or in a sample long enough to hold about a second's loads.
func (s *study) peakWindow() time.Duration {
	seconds := min(math.Ceil(1/s.log.Rate), 60, math.Floor(s.log.Span.Seconds()/10))
	return time.Duration(max(1, seconds)) * time.Second
}

type flight struct {
	load   *memoize.Load[uint64, uint64]
	end    time.Duration
	weight int64
	answer trace.Answer
}

var loadErrors = [...]error{trace.Absent: memoize.ErrNotFound, trace.Failed: errors.New("the load failed")}

// flights is a heap, the first to end on top.
type flights []flight

func (h *flights) Len() int           { return len(*h) }
func (h *flights) Less(i, j int) bool { return (*h)[i].end < (*h)[j].end }
func (h *flights) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *flights) Push(f any)         { *h = append(*h, f.(flight)) }

func (h *flights) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// traceClock tells the trace's time, and its timers never fire: the timeline does
// their work, in step with the events. clock.Mock would sleep 1 ms for each move.
type traceClock struct {
	clock.Clock
	now atomic.Int64
}

func (c *traceClock) elapsed() time.Duration          { return time.Duration(c.now.Load()) }
func (c *traceClock) Now() time.Time                  { return time.Unix(0, c.now.Load()) }
func (c *traceClock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }
func (c *traceClock) Until(t time.Time) time.Duration { return t.Sub(c.Now()) }

func (c *traceClock) AfterFunc(_ time.Duration, f func()) *clock.Timer {
	timer := c.Clock.AfterFunc(math.MaxInt64, f)
	timer.Stop()
	return timer
}

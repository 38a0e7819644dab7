package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/optimum"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// A study is the replays of one trace, or of a part of it. One goroutine uses it.
//
// A replay that fails ends ctx, with its error as the cause. Later ones then do nothing
// and give empty tallies, so the error needs checking only once, at the end.
type study struct {
	*run
	ctx  context.Context
	fail context.CancelCauseFunc

	name    string
	log     *trace.Log
	oracle  *optimum.Oracle // of the whole trace
	tallies map[setting]*tally

	ranks  map[uint64]int32 // of the whole trace's keys; see survey
	whole  *study           // the study that this one is a part of, or nil
	share  float64          // of its requests, that this one stands for
	anchor setting          // see study.result
}

// A setting is the options of one replay.
type setting struct {
	backend int   // in Options.Backends
	size    int64 // or cortado.Unbounded

	// Without onClock a miss is followed at once by a Set, and the rest is zero.
	onClock           bool
	ttl, refreshAfter time.Duration
	keepAbsent        bool // NotFoundTTL is set, to the TTL
	keepSlow          bool
}

func (with setting) at(size int64) setting {
	with.size = size
	return with
}

// unlimited drops the options that only matter to a cache that evicts.
func (with setting) unlimited() setting {
	with.backend, with.size, with.keepSlow = 0, cortado.Unbounded, false
	return with
}

func (with setting) expiring(ttl, refreshAfter time.Duration) setting {
	with.ttl, with.refreshAfter = ttl, refreshAfter
	return with
}

func (s *study) backendOf(with setting) Backend {
	if with.size == cortado.Unbounded && with.onClock {
		return Backends()[0] // another might make room in advance
	}
	return s.Backends[with.backend]
}

// tally returns the result of a setting, which it replays if need be.
func (s *study) tally(of setting) *tally {
	s.prepare("verdict", of)
	return s.tallies[of]
}

// prepare replays, side by side, those of the settings that have not been.
func (s *study) prepare(stage string, settings ...setting) {
	var missing []setting
	for _, with := range settings {
		if s.tallies[with] == nil && !slices.Contains(missing, with) {
			missing = append(missing, with)
		}
	}
	for i, t := range s.replay(stage, missing) {
		s.tallies[missing[i]] = t
	}
}

// replay runs as many replays at once as there are cores and memory for.
func (s *study) replay(stage string, settings []setting) []*tally {
	if len(settings) == 0 {
		return nil
	}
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
		s.Progress(fmt.Sprintf("%s: %d%% of %s", stage, 100*done/(int64(len(settings))*int64(len(s.log.Keys))), s.name))
	}
	tallies := make([]*tally, len(settings))
	for i := range tallies {
		tallies[i] = new(tally)
	}
	err := together(s.ctx, len(settings), int(workers), func(ctx context.Context, i int) error {
		step := func(at int) error {
			if (at+1)%reportEvery == 0 || at+1 == len(s.log.Keys) {
				report(at%reportEvery + 1)
			}
			if at%checkEvery == 0 {
				return ctx.Err()
			}
			return nil
		}
		if settings[i].onClock {
			return s.playOnClock(settings[i], tallies[i], step)
		}
		return s.play(settings[i], tallies[i], step)
	})
	if err != nil {
		s.fail(err)
	}
	return tallies
}

package refresh

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// A reloader reloads a Value every period. Between loads it is only a timer, which
// does not keep the Value alive.
type reloader[V any] struct {
	*Value[V]
	clock   *timing.Clock
	period  time.Duration
	jitter  float64
	backoff Backoff

	mu       sync.Mutex // guards the fields below
	loading  bool
	next     int64 // when the next load is due
	failures int   // in a row
}

// reloadEvery starts the first load, and sets the timer for the next.
func (v *Value[V]) reloadEvery(period time.Duration, jitter float64, backoff Backoff) {
	r := &reloader[V]{Value: v, clock: timing.New(v.cache.Clock(), 0), period: period, jitter: jitter, backoff: backoff}
	r.next = r.clock.Now()
	v.timer = r.clock.NewWeakAlarm(r.beginIfDue)
	r.beginIfDue()
}

func (r *reloader[V]) beginIfDue() {
	r.mu.Lock()
	now := r.clock.Now()
	due := !r.loading && now >= r.next
	if due {
		r.loading, r.next = true, timing.Add(now, timing.Jitter(r.period, r.jitter))
	}
	// The timer is set before its load starts. Whoever has seen that load's result
	// can then move a mock clock and be sure of the next.
	if due || !r.loading {
		r.timer.Set(r.next)
	}
	r.mu.Unlock()
	if due {
		go r.finish(r.cache.Reload(context.Background(), only{}, r.start))
	}
}

// finish waits for a load, and sets the timer for the next.
func (r *reloader[V]) finish(reload memoize.Ref[only, V]) {
	_, err := reload.Await(context.Background())
	r.mu.Lock()
	r.loading = false
	if err == nil {
		r.failures = 0
	} else {
		r.failures++
		if r.backoff.Min > 0 {
			r.next = timing.Add(r.clock.Now(), r.backoff.wait(r.failures))
		}
	}
	r.timer.Set(r.next)
	r.mu.Unlock()
	// The cache reports failed reloads itself.
	if _, reported := reload.Previous(); err != nil && !reported && !r.closed.Load() {
		r.report(fmt.Errorf("refresh: load failed: %w", err))
	}
}

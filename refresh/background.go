package refresh

import (
	"context"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
)

// reloadEvery starts the first load, and a goroutine that reloads until open ends.
func (v *Value[V]) reloadEvery(open context.Context, period time.Duration, jitter float64, backoff Backoff) {
	clk := v.cache.Clock()
	// The timer is set before its load starts. Whoever has seen that load's result
	// can then move a mock clock and be sure of the next.
	timer := clk.Timer(timing.Jitter(period, jitter))
	reload := v.cache.Reload(open, only{}, v.start)
	go func() {
		defer func() { timer.Stop() }()
		for failures := 0; ; {
			_, err := reload.Await(open)
			if open.Err() != nil {
				return
			}
			if err == nil {
				failures = 0
			} else {
				if _, reported := reload.Previous(); !reported { // the cache reports failed reloads
					v.report(fmt.Errorf("refresh: load failed: %w", err))
				}
				if failures++; backoff.Min > 0 {
					timer.Stop() // a mock's Reset would keep a tick that came during the load
					timer = clk.Timer(backoff.wait(failures))
				}
			}
			select {
			case <-open.Done():
				return
			case <-timer.C:
			}
			timer.Reset(timing.Jitter(period, jitter))
			reload = v.cache.Reload(open, only{}, v.start)
		}
	}()
}

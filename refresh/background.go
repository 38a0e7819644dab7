package refresh

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// reloadEvery starts the first load, and a goroutine that reloads until open ends.
func (v *Value[V]) reloadEvery(open context.Context, period time.Duration, jitter float64, backoff Backoff) {
	clk := v.cache.Clock()
	// The timer is set before its load starts. Whoever has seen that load's result
	// can then move a mock clock and be sure of the next.
	timer := clk.Timer(timing.Jitter(period, jitter))
	reload := v.cache.Reload(open, only{}, v.start)
	go func() {
		defer timer.Stop()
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
					timer.Reset(backoff.wait(failures))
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

// notify starts a goroutine that looks at the value after each load, until open ends.
func (v *Value[V]) notify(open context.Context, onChange func(V), equal func(a, b V) bool) {
	if equal == nil {
		equal = func(a, b V) bool { return reflect.DeepEqual(a, b) }
	}
	loaded := make(chan struct{}, 1)
	start := v.start
	v.start = func(l *memoize.Load[only, V]) {
		context.AfterFunc(l.Context(), func() {
			select {
			case loaded <- struct{}{}:
			default:
			}
		})
		start(l)
	}

	var last *V
	look := func() {
		stored, ok := v.cache.Stored(only{})
		if value := stored.Value(); ok && (last == nil || !equal(*last, value)) {
			last = &value
			onChange(value)
		}
	}
	go func() {
		for {
			select {
			case <-open.Done():
				return
			case <-loaded:
				guard.Run(look, func(err error) { v.report(fmt.Errorf("refresh: OnChange: %w", err)) })
			}
		}
	}()
}

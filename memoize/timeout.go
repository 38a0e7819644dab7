package memoize

import (
	"context"
	"fmt"
)

// timeOutLoads fails the loads that have reached LoadTimeout. Timeouts of one
// length come due in the order that the loads began, so one alarm serves them all.
// Only a clock that can be set back calls for a look at the rest.
func (t *table[K, V]) timeOutLoads() {
	now := t.clock.Now()
	t.write(func() {
		for l := range t.loads.all() {
			if l.deadline <= now {
				go l.abort(t.timeoutError()) // one load's callbacks must not hold up the next
				continue
			}
			t.timeoutAlarm.Set(l.deadline)
			if t.clock.Monotonic() {
				return
			}
		}
	})
}

func (t *table[K, V]) timeoutError() error {
	return fmt.Errorf("cortado: load outlasted its limit of %v: %w", t.opts.LoadTimeout, context.DeadlineExceeded)
}

package redis

import (
	"sync/atomic"
	"time"
)

// A pingSchedule says when a store's subscriptions are due to be tested. It is safe for
// concurrent use.
//
// A failover can lose the last writes, and a cache makes them again only if it finds out
// soon. So tests come quickly after the store was stirred, by publishing or by a failure.
// The pause then doubles, from busy up to idle.
type pingSchedule struct {
	busy, idle time.Duration
	stirred    atomic.Pointer[time.Time] // nil if it never was
}

func (p *pingSchedule) stir() {
	if p.idle > p.busy {
		now := time.Now()
		p.stirred.Store(&now)
	}
}

// pauseAfter returns how long the next test may wait, after one at the time last.
func (p *pingSchedule) pauseAfter(last time.Time) time.Duration {
	stirred := p.stirred.Load()
	if stirred == nil {
		return p.idle
	}
	return min(max(last.Sub(*stirred), p.busy), p.idle)
}

package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
)

// newAlarm returns an alarm that does not keep t alive, and reports a panic in ring.
func (t *Table) newAlarm(ring func()) *timing.Alarm {
	return t.clock.NewWeakAlarm(func() { guard.Run(ring, t.opts.Report) })
}

// reclaimSlack is how late an expired entry may be reclaimed. It lets one wake-up
// serve many entries. Reads judge expiry themselves, exactly.
const reclaimSlack = time.Millisecond

// due hears from a store that it will have something to reclaim.
func (t *Table) due(at int64) {
	t.lowerSoonest(at)
	t.expiryAlarm.Set(at)
}

func (t *Table) lowerSoonest(at int64) {
	for {
		old := t.soonest.Load()
		if at >= old || t.soonest.CompareAndSwap(old, at) {
			return
		}
	}
}

// Reclaim removes the expired entries now. While none is due it reads the clock and takes no lock.
func (t *Table) Reclaim() {
	if t.clock.Now() >= t.soonest.Load() {
		t.reclaim()
	}
}

// reclaim removes the entries that are of no more use, and sets the alarm for the next.
func (t *Table) reclaim() {
	now := t.clock.Now()
	for t.soonestOfShards() <= now && !t.Closed() {
		t.eachShard(func(s *shard) {
			if !t.Closed() {
				s.Reclaim(now)
			}
		})
	}
	t.soonest.Store(t.soonestOfShards())
	next := t.soonestOfShards() // again, for a write that came just before the store
	t.lowerSoonest(next)
	t.expiryAlarm.Set(max(next, timing.Add(now, reclaimSlack)))
}

func (t *Table) soonestOfShards() int64 {
	soonest := int64(timing.Never)
	for s := range t.shards {
		soonest = min(soonest, s.Soonest())
	}
	return soonest
}

// timeOutLoads ends the loads that have reached the timeout. Timeouts of one length
// come due in the order that the loads began, so one alarm serves them all. Only a
// clock that can be set back calls for a look at the rest.
//
// It sets the alarm once, and ends each load once. Otherwise a scan that waits for
// a busy shard would breed more scans, and they would all queue for the same locks.
func (t *Table) timeOutLoads() {
	now := t.clock.Now()
	next := int64(timing.Never)
	t.eachShard(func(s *shard) {
		for l := range s.flights.all {
			if l.ctx.deadline() <= now {
				l.timeOutLocked()
				continue
			}
			next = min(next, l.ctx.deadline())
			if t.clock.Monotonic() {
				return
			}
		}
	})
	t.timeoutAlarm.Set(next)
}

func (l *Load) timeOutLocked() {
	if l.overdue {
		return
	}
	l.overdue = true
	how := timedOut
	if l.queued.Load() {
		how = refused
	}
	go l.fail(l.table.timeoutError(), how) // one load's hooks must not hold up the next
}

func (t *Table) timeoutError() error {
	return fmt.Errorf("cortado: load outlasted its limit of %v: %w", t.opts.LoadTimeout, context.DeadlineExceeded)
}

package turns

import (
	"container/list"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
)

// leases are the turns that go back by themselves.
type leases struct {
	tickets list.List // the earliest to end first
	clock   *timing.Clock
	alarm   *timing.Alarm // for that end, while tickets are in line
}

// Lease takes back t's turn after d, if it has one.
func (t *Ticket) Lease(d time.Duration) {
	q := t.queue
	q.update(func(*changes) {
		if t.state != holding {
			return
		}
		if q.leases == nil {
			q.leases = &leases{clock: timing.New(t.Clock, 0)}
		}
		q.endLease(t)
		tickets := &q.leases.tickets
		t.lapses, t.lease = timing.Deadline(q.leases.clock.Now(), d), tickets.PushBack(t)
		for before := t.lease.Prev(); before != nil && ticketAt(before).lapses > t.lapses; before = t.lease.Prev() {
			tickets.MoveBefore(t.lease, before)
		}
	})
}

// The methods below need mu held.

func (q *Queue) endLease(t *Ticket) {
	if t.lease != nil {
		q.leases.tickets.Remove(t.lease)
		t.lease = nil
	}
}

// takeBack passes on the turns whose leases have ended. Every change to q begins with
// it, so no answer depends on whether the alarm has rung yet.
func (q *Queue) takeBack(c *changes) {
	for l := q.leases; l != nil && l.tickets.Len() > 0; q.serve(c) {
		t := ticketAt(l.tickets.Front())
		if t.lapses > l.clock.Now() {
			return
		}
		q.leave(t)
	}
}

// watchLeases sets the alarm if a ticket in line would gain by it.
func (q *Queue) watchLeases() {
	l := q.leases
	if l == nil || l.tickets.Len() == 0 || q.wanted.Len()+len(q.spare) == 0 {
		return
	}
	if l.alarm == nil {
		l.alarm = l.clock.NewWeakAlarm(func() { q.update(func(*changes) {}) })
	}
	l.alarm.Set(ticketAt(l.tickets.Front()).lapses)
}

package turns

import (
	"container/list"
	"time"

	"github.com/cortado-cache/cortado/internal/timing"
)

// timedTurns are the turns that go back by themselves.
type timedTurns struct {
	tickets list.List // the earliest to end first
	clock   *timing.Clock
	alarm   *timing.Alarm // for that end, while other tickets are waiting
}

// DoneIn takes back t's turn after d, if it has one.
func (t *Ticket) DoneIn(d time.Duration) {
	q := t.queue
	q.update(func(*changes) {
		if t.state != holding {
			return
		}
		if q.timed == nil {
			q.timed = &timedTurns{clock: timing.New(t.Clock, 0)}
		}
		q.untimeLocked(t)
		t.endsAt = timing.Deadline(q.timed.clock.Now(), d)
		t.timedPlace = q.timed.tickets.PushBack(t)
		for {
			before := t.timedPlace.Prev()
			if before == nil || ticketAt(before).endsAt <= t.endsAt {
				return
			}
			q.timed.tickets.MoveBefore(t.timedPlace, before)
		}
	})
}

// untimeLocked undoes DoneIn.
func (q *Queue) untimeLocked(t *Ticket) {
	if t.timedPlace != nil {
		q.timed.tickets.Remove(t.timedPlace)
		t.timedPlace = nil
	}
}

// takeBackLocked passes on the timed turns that have ended. Every change to q begins
// with it, so no answer depends on whether the alarm has rung yet.
func (q *Queue) takeBackLocked(c *changes) {
	for q.timed != nil && q.timed.tickets.Len() > 0 {
		t := ticketAt(q.timed.tickets.Front())
		if t.endsAt > q.timed.clock.Now() {
			return
		}
		q.leaveLocked(t)
		q.serveLocked(c)
	}
}

// setAlarmLocked sets the alarm for the end of a timed turn, if a waiting ticket would gain by it.
func (q *Queue) setAlarmLocked() {
	timed := q.timed
	if timed == nil || timed.tickets.Len() == 0 || q.wanted.Len()+len(q.spare) == 0 {
		return
	}
	if timed.alarm == nil {
		timed.alarm = timed.clock.NewWeakAlarm(func() { q.update(func(*changes) {}) })
	}
	timed.alarm.Set(ticketAt(timed.tickets.Front()).endsAt)
}

// Package turns limits how many loaders run at once. A turn is the right to run one.
//
// When every turn is taken, a ticket (a request for a turn) waits in one of two groups:
//
//   - Wanted tickets, which somebody is waiting for, go first, in order of arrival.
//   - Spare tickets, which are refreshes and loads whose callers have left, take the
//     turns that are left over, the oldest value first.
//
// A ticket moves between the groups as callers join and leave. It is refused as soon
// as the pace of recent loads shows that it could not finish in time, so that the
// origin's time goes to loads that can.
//
// If a holder of a turn waits for a ticket's load, that load needs no turn.
// Otherwise the two could deadlock.
package turns

import (
	"container/list"
	"slices"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/waits"
)

// MaxSpare is how many refreshes may wait for a turn. Each takes a few hundred bytes.
const MaxSpare = 1 << 14

// A Queue gives out turns. Between calls, no turn is free that a waiting ticket may have.
// Its methods are safe for concurrent use, and none blocks.
type Queue struct {
	turns, maxQueued int
	limit            *waits.Limit // nil if strict; allocated apart, or a context that a value keeps would keep the queue

	mu       sync.Mutex // guards the fields below, and those of its tickets
	running  list.List  // the tickets that have a turn
	unwanted int        // how many of those nobody was waiting for; as many more callers may wait
	wanted   list.List  // in order of arrival
	spare    spareHeap
	timed    *timedTurns // nil until DoneIn is called
	pace     pace
	strain   strain
	heldUp   []*waits.Limit // the other limits that waiting tickets hold up
}

// New returns a Queue with so many turns, for which maxQueued callers may wait.
func New(turns, maxQueued int) *Queue {
	return &Queue{turns: turns, maxQueued: maxQueued, limit: new(waits.Limit)}
}

// Strict makes q exempt no ticket from waiting. It must come before any other call.
func (q *Queue) Strict() { q.limit = nil }

// A Ticket is one request for a turn. It may move between inWanted and inSpare any number
// of times, and is then holding at most once. From any state it can become finished.
type Ticket struct {
	Node     *waits.Node // the load or batch that it is for
	Clock    clock.Clock
	Deadline time.Time // when the load times out; zero for never
	Since    time.Time // when the value that it replaces was written, or else now

	// Start is called once, with no lock held, if the ticket had to wait. It is
	// told whether the loader may run, and must not block.
	Start func(granted bool)

	queue      *Queue
	state      state
	place      *list.Element // in running or wanted
	slot       int           // in spare
	arrived    time.Time
	began      time.Time
	precedent  time.Duration // the pace's, when the turn began
	timedPlace *list.Element // in the queue's timed turns, or nil
	endsAt     int64         // when a timed turn ends
	unwanted   bool          // it is counted in the queue's unwanted
	queued     bool          // it had to wait
	awaited    bool          // it has been wanted
	deserted   bool          // and then every caller left
}

type state uint8

const (
	inWanted state = iota + 1
	inSpare
	holding
	finished // refused, withdrawn, done, or let through with no turn
)

// Enter asks for a turn for t. It reports whether the loader may run at once, in
// which case Start is not called. Done must be called when a loader that ran returns.
func (q *Queue) Enter(t *Ticket) (now bool) {
	t.queue, t.arrived = q, t.Clock.Now()
	t.Node.Watch(t) // first, so that no change is missed
	q.update(func(c *changes) {
		t.awaited = t.Node.Wanted()
		switch {
		case q.hasTurnForLocked(t.awaited):
			q.grantLocked(t, c)
			now = true
		case q.exemptLocked(t):
			t.state = finished
			now = true
		default:
			t.queued = true
			q.placeLocked(t, c)
		}
	})
	return now
}

// Done gives back t's turn.
func (t *Ticket) Done() {
	q := t.queue
	t.Node.Unwatch(t)
	q.update(func(*changes) {
		if t.state != holding {
			return
		}
		q.leaveLocked(t)
		cutShort := !t.Deadline.IsZero() && t.left() <= 0
		q.pace.record(t.Clock.Since(t.began), t.precedent, cutShort)
		if !t.deserted {
			q.strain.record(false)
		}
	})
}

// Withdraw takes t out of the queue, and reports whether it was there. If so, Start is not called.
func (t *Ticket) Withdraw() (waiting bool) {
	t.queue.update(func(*changes) {
		waiting = t.isWaiting()
		if waiting {
			t.queue.leaveLocked(t)
		}
	})
	if waiting {
		t.Node.Unwatch(t)
	}
	return waiting
}

// Waiting reports whether t is still waiting for a turn. If not, Start has been called or is about to be.
func (t *Ticket) Waiting() (waiting bool) {
	t.queue.update(func(*changes) { waiting = t.isWaiting() })
	return waiting
}

// Held returns the number of turns that are taken.
func (q *Queue) Held() (n int) {
	q.update(func(*changes) { n = q.running.Len() })
	return n
}

// Review is how t hears that its node has changed.
func (t *Ticket) Review() {
	q := t.queue
	q.update(func(c *changes) {
		if t.state == 0 || t.state == finished {
			return
		}
		if !t.Node.Ended() {
			wanted := t.Node.Wanted()
			if t.queued && t.awaited && !wanted && !t.deserted {
				t.deserted = true
				q.strain.record(true)
			}
			t.awaited = t.awaited || wanted
		}
		if t.isWaiting() {
			q.placeLocked(t, c)
		}
	})
}

func (t *Ticket) isWaiting() bool { return t.state == inWanted || t.state == inSpare }

func (t *Ticket) left() time.Duration { return t.Clock.Until(t.Deadline) }

// changes are what a change to a queue has decided, and must be told once it is unlocked.
type changes struct {
	granted, refused []*Ticket
	holders          []*waits.Node // that have yet to hear of heldUp
}

// update calls change with q locked, and gives out the turns that are then free.
func (q *Queue) update(change func(*changes)) {
	var c changes
	q.mu.Lock()
	q.takeBackLocked(&c)
	change(&c)
	q.serveLocked(&c)
	q.setAlarmLocked()
	heldUp := q.heldUp
	q.mu.Unlock()
	for _, n := range c.holders {
		n.HoldUp(heldUp)
	}
	for _, t := range c.granted {
		t.Start(true)
	}
	for _, t := range c.refused {
		t.Node.Unwatch(t)
		t.Start(false)
	}
}

// exemptLocked reports whether a holder of one of q's turns waits for t.
//
// A waiting ticket waits for all the holders. So if it holds up another limit, they
// do too, and must be told: they may be waiting in that limit's queue.
func (q *Queue) exemptLocked(t *Ticket) bool { return slices.Contains(t.Node.HoldsUp(), q.limit) }

// passOnLocked tells the holders of the limits that t, which is waiting, holds up.
func (q *Queue) passOnLocked(t *Ticket, c *changes) {
	for _, limit := range t.Node.HoldsUp() {
		if slices.Contains(q.heldUp, limit) {
			continue
		}
		q.heldUp = append(slices.Clip(q.heldUp), limit)
		for e := q.running.Front(); e != nil; e = e.Next() {
			c.holders = append(c.holders, ticketAt(e).Node)
		}
	}
}

func ticketAt(e *list.Element) *Ticket { return e.Value.(*Ticket) }

package turns

import "container/heap"

// placeLocked puts t, which is new or waiting, where it now belongs.
func (q *Queue) placeLocked(t *Ticket, c *changes) {
	switch wanted := t.Node.Wanted(); {
	case t.Node.Ended():
		q.refuseLocked(t, c)
	case q.exemptLocked(t):
		q.leaveLocked(t)
		c.granted = append(c.granted, t)
	case wanted:
		if t.state != inWanted {
			q.leaveLocked(t)
			t.state = inWanted
			t.place = q.wanted.PushBack(t)
		}
		q.passOnLocked(t, c)
	case t.state == inSpare:
	case len(q.spare) >= MaxSpare, t.deserted && len(q.spare) >= q.maxQueued:
		q.refuseLocked(t, c)
	default:
		q.leaveLocked(t)
		t.state = inSpare
		heap.Push(&q.spare, t)
	}
}

// leaveLocked takes t out of wherever it is.
func (q *Queue) leaveLocked(t *Ticket) {
	switch t.state {
	case inWanted:
		q.wanted.Remove(t.place)
	case inSpare:
		heap.Remove(&q.spare, t.slot)
	case holding:
		q.running.Remove(t.place)
		if t.unwanted {
			q.unwanted--
		}
		q.untimeLocked(t)
	}
	t.state, t.place = finished, nil
}

func (q *Queue) refuseLocked(t *Ticket, c *changes) {
	q.leaveLocked(t)
	c.refused = append(c.refused, t)
}

func (q *Queue) grantLocked(t *Ticket, c *changes) {
	q.leaveLocked(t)
	if !t.Node.Wanted() {
		t.unwanted = true
		q.unwanted++
	}
	t.state = holding
	t.place = q.running.PushBack(t)
	t.began = t.Clock.Now()
	t.precedent = q.pace.precedent()
	if q.limit != nil {
		t.Node.Hold(q.limit)
	}
	if len(q.heldUp) > 0 {
		c.holders = append(c.holders, t.Node)
	}
}

// hasTurnForLocked reports whether a turn is free. Under strain, half are kept for callers.
func (q *Queue) hasTurnForLocked(wanted bool) bool {
	if !wanted && q.strain.high {
		return q.running.Len() < max(1, q.turns/2)
	}
	return q.running.Len() < q.turns
}

// serveLocked gives out the free turns, and refuses the tickets that will not get one in time.
func (q *Queue) serveLocked(c *changes) {
	for t := q.nextLocked(); t != nil; t = q.nextLocked() {
		// A caller with little hope still gets a turn that no other caller would use.
		if q.wanted.Len() != 1 && !q.pace.allows(t, 0) {
			q.refuseLocked(t, c)
		} else {
			q.grantLocked(t, c)
			c.granted = append(c.granted, t)
		}
	}
	q.shedLocked(c)
	if q.wanted.Len() == 0 {
		q.heldUp = nil
	}
	if q.running.Len() == 0 { // the next crowd may find the origin in another mood
		q.pace = pace{}
	}
}

// shedLocked refuses the wanted tickets that would be served last, while there are too
// many or they could not finish in time.
func (q *Queue) shedLocked(c *changes) {
	for n := q.wanted.Len(); n > 0; n-- {
		last := ticketAt(q.wanted.Back())
		if q.strain.high {
			last = ticketAt(q.wanted.Front())
		}
		hasPlace := n-q.unwanted <= q.maxQueued
		loadsAhead := (n-1)/q.turns + 1
		if hasPlace && (n <= q.turns || q.pace.allows(last, loadsAhead)) {
			return
		}
		q.refuseLocked(last, c)
	}
}

// nextLocked returns the ticket that should have a turn now, or nil.
func (q *Queue) nextLocked() *Ticket {
	wanted := q.wanted.Len() > 0
	switch {
	case !q.hasTurnForLocked(wanted):
		return nil
	case wanted && q.strain.high:
		return ticketAt(q.wanted.Back())
	case wanted:
		return ticketAt(q.wanted.Front())
	case len(q.spare) > 0:
		return q.spare[0]
	}
	return nil
}

// spareHeap is a heap of tickets, with the earliest Since on top.
type spareHeap []*Ticket

func (h spareHeap) Len() int           { return len(h) }
func (h spareHeap) Less(i, j int) bool { return h[i].Since.Before(h[j].Since) }

func (h spareHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (h *spareHeap) Push(x any) {
	t := x.(*Ticket)
	t.slot = len(*h)
	*h = append(*h, t)
}

func (h *spareHeap) Pop() any {
	last := len(*h) - 1
	(*h)[last] = nil
	*h = (*h)[:last]
	if last == 0 {
		*h = nil
	}
	return nil
}

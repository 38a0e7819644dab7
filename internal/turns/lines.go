package turns

import "container/heap"

// The methods of Queue in this file need mu held.

// place puts t, which is new or in line, where it now belongs.
func (q *Queue) place(t *Ticket, c *changes) {
	switch wanted := t.Node.Wanted(); {
	case t.Node.Ended():
		q.refuse(t, c)
	case q.exempt(t):
		q.leave(t)
		c.granted = append(c.granted, t)
	case wanted:
		if t.state != inWanted {
			q.leave(t)
			t.state, t.place = inWanted, q.wanted.PushBack(t)
		}
		q.passOn(t, c)
	case t.state == inSpare:
	case len(q.spare) >= MaxSpare, t.deserted && len(q.spare) >= q.maxQueued:
		q.refuse(t, c)
	default:
		q.leave(t)
		t.state = inSpare
		heap.Push(&q.spare, t)
	}
}

// leave takes t out of wherever it is.
func (q *Queue) leave(t *Ticket) {
	switch t.state {
	case inWanted:
		q.wanted.Remove(t.place)
	case inSpare:
		heap.Remove(&q.spare, t.slot)
	case holding:
		if q.running.Remove(t.place); t.lent {
			q.lent--
		}
		q.endLease(t)
	}
	t.state, t.place = finished, nil
}

func (q *Queue) refuse(t *Ticket, c *changes) {
	q.leave(t)
	c.refused = append(c.refused, t)
}

func (q *Queue) grant(t *Ticket, c *changes) {
	if q.leave(t); !t.Node.Wanted() {
		t.lent = true
		q.lent++
	}
	t.state, t.place, t.began = holding, q.running.PushBack(t), t.Clock.Now()
	if q.limit != nil {
		t.Node.Hold(q.limit)
	}
	if len(q.heldUp) > 0 {
		c.holders = append(c.holders, t.Node)
	}
}

// hasTurnFor reports whether a turn is free. Under strain, half are kept for callers.
func (q *Queue) hasTurnFor(wanted bool) bool {
	if !wanted && q.strain.high {
		return q.running.Len() < max(1, q.turns/2)
	}
	return q.running.Len() < q.turns
}

// serve gives out the free turns, and refuses the tickets that will not get one in time.
func (q *Queue) serve(c *changes) {
	for t := q.next(); t != nil; t = q.next() {
		// A caller with little hope still gets a turn that no other caller would use.
		if q.wanted.Len() != 1 && !q.pace.allows(t, 0) {
			q.refuse(t, c)
		} else {
			q.grant(t, c)
			c.granted = append(c.granted, t)
		}
	}
	for n := q.wanted.Len(); n > 0; n-- {
		last := ticketAt(q.wanted.Back())
		if q.strain.high {
			last = ticketAt(q.wanted.Front())
		}
		if n-q.lent <= q.maxQueued && (n <= q.turns || q.pace.allows(last, (n-1)/q.turns+1)) {
			break
		}
		q.refuse(last, c)
	}
	if q.wanted.Len() == 0 {
		q.heldUp = nil
	}
	if q.running.Len() == 0 { // the next crowd may find the origin in another mood
		q.pace = pace{}
	}
}

// next returns the ticket that should have a turn now, or nil.
func (q *Queue) next() *Ticket {
	wanted := q.wanted.Len() > 0
	switch {
	case !q.hasTurnFor(wanted):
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

// spareLine is a heap of tickets, with the earliest Since on top.
type spareLine []*Ticket

func (h spareLine) Len() int           { return len(h) }
func (h spareLine) Less(i, j int) bool { return h[i].Since.Before(h[j].Since) }

func (h spareLine) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (h *spareLine) Push(x any) {
	t := x.(*Ticket)
	t.slot, *h = len(*h), append(*h, t)
}

func (h *spareLine) Pop() any {
	last := len(*h) - 1
	(*h)[last] = nil
	if *h = (*h)[:last]; last == 0 {
		*h = nil
	}
	return nil
}

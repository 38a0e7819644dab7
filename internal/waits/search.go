package waits

import "slices"

// A search walks the graph from one node, an edge at a time, with the waits or against them.
type search struct {
	backwards bool
	pending   [][]*Wait // edges still to follow
}

// visit queues the edges that lead on from n.
func (s *search) visit(n *Node) {
	n.mu.Lock()
	edges := n.out
	if s.backwards {
		edges = n.in
	}
	n.mu.Unlock()
	if len(edges) > 0 {
		s.pending = append(s.pending, edges)
	}
}

// step follows one edge. It returns the node at its end, or nil if that wait is over.
func (s *search) step() *Node {
	last := len(s.pending) - 1
	w := s.pending[last][0]
	s.pending[last] = s.pending[last][1:]
	if len(s.pending[last]) == 0 {
		s.pending = s.pending[:last]
	}
	switch {
	case w.over():
		return nil
	case s.backwards:
		return w.from
	}
	return w.to
}

// reaches reports whether from waits for goal, by any path.
//
// It searches from both ends in step, and stops when either runs out. So a wait that
// joins two chains costs the length of the shorter, and a long chain is not walked
// again for each load that is added to it.
func reaches(from, goal *Node) bool {
	if from == goal {
		return true
	}
	sides := [2]search{{}, {backwards: true}}
	sides[0].visit(from)
	sides[1].visit(goal)
	seenBy := map[*Node]int{from: 0, goal: 1}
	for i := 0; len(sides[i].pending) > 0; i ^= 1 {
		n := sides[i].step()
		if side, seen := seenBy[n]; seen && side != i {
			return true
		} else if !seen && n != nil {
			seenBy[n] = i
			sides[i].visit(n)
		}
	}
	return false
}

// A Limit identifies a limit on concurrent loads, by its address.
type Limit struct{ _ byte }

// Hold records that n has a turn from limit. It must come before n waits for anything.
func (n *Node) Hold(limit *Limit) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.holds, _ = union(n.holds, limit)
}

// HoldsUp returns the limits whose turns are held by nodes that wait for n, or that have.
func (n *Node) HoldsUp() []*Limit {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.holdsUp
}

// passesOn returns the limits that are held up by whatever n waits for.
func (n *Node) passesOn() []*Limit {
	n.mu.Lock()
	defer n.mu.Unlock()
	limits, _ := union(n.holdsUp, n.holds...)
	return limits
}

// HoldUp records that n, and all that it waits for, holds up limits. The search
// stops at each node that knew already, so it passes an edge once for each limit.
func (n *Node) HoldUp(limits []*Limit) {
	if len(limits) == 0 {
		return
	}
	for s := (search{}); ; n = s.step() {
		if n != nil && n.learn(limits) {
			n.notify()
			s.visit(n)
		}
		if len(s.pending) == 0 {
			return
		}
	}
}

func (n *Node) learn(limits []*Limit) (news bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.holdsUp, news = union(n.holdsUp, limits...)
	return news
}

// union returns set with more added, and whether any was new. It never changes set's memory.
func union(set []*Limit, more ...*Limit) (_ []*Limit, grew bool) {
	for _, limit := range more {
		if !slices.Contains(set, limit) {
			set = append(slices.Clip(set), limit)
			grew = true
		}
	}
	return set, grew
}

package turns

import (
	"slices"
	"time"
)

// pace is how long the latest loads held their turns.
//
// One pause at the origin makes every load that is running slow, and says nothing about
// the next. So slowness is evidence only when it is repeated. A load's precedent is the
// longest that a recent load had taken when it began, and it counts for at most twice
// that. A load with no precedent does not count. If the origin stays slow, the next
// loads have these for their precedent, and count in full.
type pace struct {
	taken   samples // as measured
	counted samples // within their precedents

	current      bool // the figures below are of counted as it is now
	mean, median float64
	ample        float64 // what nearly every load finishes within
}

// samples are the latest durations of a series.
type samples struct {
	ring  [32]time.Duration
	added int
}

func (s *samples) add(d time.Duration) {
	s.ring[s.added%len(s.ring)] = d
	s.added++
}

func (s *samples) all() []time.Duration { return s.ring[:min(s.added, len(s.ring))] }

const noPrecedent = -1

// precedent returns the precedent of a load that begins now.
func (p *pace) precedent() time.Duration {
	if p.taken.added == 0 {
		return noPrecedent
	}
	return slices.Max(p.taken.all())
}

// record adds a load. One that was cut short by its deadline would have taken longer. It
// is no precedent, since the pause that held it may still be going on and hold the next.
func (p *pace) record(took, precedent time.Duration, cutShort bool) {
	took = max(0, took)
	if cutShort {
		took *= 2
	} else {
		p.taken.add(took)
	}
	if precedent != noPrecedent {
		p.counted.add(2 * min(took/2, precedent))
		p.current = false
	}
}

// allows reports whether t can be expected to finish by its deadline, if it must
// first wait for so many loads one after another.
func (p *pace) allows(t *Ticket, ahead int) bool {
	if p.counted.added == 0 || t.Deadline.IsZero() {
		return true
	}
	p.summarise()
	// However uneven the loads are, half of the whole time allowed is a fair chance.
	own := min(p.ample, max(p.median, float64(t.Deadline.Sub(t.arrived))/2))
	// The margin is so that a ticket is refused now, and not after its wait.
	const margin = 1.125
	return float64(t.left()) > own+margin*float64(ahead)*p.mean
}

func (p *pace) summarise() {
	if p.current {
		return
	}
	counted := p.counted // a copy, to sort
	sorted := counted.all()
	slices.Sort(sorted)
	median := float64(sorted[(len(sorted)-1)/2])
	high := float64(sorted[(len(sorted)-1)*9/10])
	total := 0.0
	for _, took := range sorted {
		total += min(float64(took), 2*high) // so that one stray does not empty the queue
	}
	p.mean = total / float64(len(sorted))
	p.median = median
	p.ample = high + 2*(high-median)
	p.current = true
}

// strain is high while many callers give up on loads that had to wait.
//
// The callers then have less patience than the queue is long. Served in order, every
// load would start just as its caller left, and none would count. So under strain
// the newest goes first.
type strain struct {
	share float64 // of recent tickets that were deserted
	high  bool
}

func (s *strain) record(deserted bool) {
	const weight, sets, clears = 1.0 / 16, 0.3, 0.02
	s.share -= s.share * weight
	if deserted {
		s.share += weight
	}
	s.high = s.share > sets || s.high && s.share > clears
}

package turns

import (
	"slices"
	"time"
)

// pace is how long the latest loads held their turns.
type pace struct {
	samples [32]time.Duration // a ring
	count   int

	current      bool // the figures below are of these samples
	mean, median float64
	ample        float64 // what nearly every load finishes within
}

func (p *pace) record(took time.Duration) {
	p.samples[p.count%len(p.samples)] = max(0, took)
	p.count++
	p.current = false
}

// allows reports whether t can be expected to finish by its deadline, if it must
// first wait for so many loads one after another.
func (p *pace) allows(t *Ticket, ahead int) bool {
	if p.count == 0 || t.Deadline.IsZero() {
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
	all := p.samples
	sorted := all[:min(p.count, len(all))]
	slices.Sort(sorted)
	median, high := float64(sorted[(len(sorted)-1)/2]), float64(sorted[(len(sorted)-1)*9/10])
	total := 0.0
	for _, took := range sorted {
		total += min(float64(took), 2*high) // so that one stray does not empty the line
	}
	p.mean, p.median, p.ample, p.current = total/float64(len(sorted)), median, high+2*(high-median), true
}

// strain is high while many callers give up on loads that had to wait.
//
// The callers then have less patience than the line is long. Served in order, every
// load would start just as its caller left, and none would count. So under strain
// the newest goes first.
type strain struct {
	share float64 // of recent tickets that were deserted
	high  bool
}

func (s *strain) record(deserted bool) {
	const weight, sets, clears = 1.0 / 16, 0.3, 0.02
	if s.share -= s.share * weight; deserted {
		s.share += weight
	}
	s.high = s.share > sets || s.high && s.share > clears
}

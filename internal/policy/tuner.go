package policy

import (
	"math"
	"sync/atomic"
)

const (
	// The bounds of probation's share of the capacity.
	minShare = 0.005
	maxShare = 0.875

	trialTicks = turnover / 4
	maxTrials  = 64 // under way at once, in the whole cache
	// trialSpacing is the part of the whole capacity inserted between two trials.
	trialSpacing = float64(trialTicks) / turnover / maxTrials
	// maxStep keeps a trial of one heavy entry from deciding the share alone.
	maxStep = 1.0 / 32
)

// balance is probation's share of the capacity. It is safe for concurrent use.
type balance struct{ bits atomic.Uint64 }

func (b *balance) share() float64 { return max(minShare, math.Float64frombits(b.bits.Load())) }

// move adds to the share. Of two moves at once, one may be lost.
func (b *balance) move(by float64) {
	old := b.share()
	if share := min(max(old+by, minShare), maxShare); share != old {
		b.bits.Store(math.Float64bits(share))
	}
}

// subject is a key in a trial, with its usage at the start.
type subject struct {
	hash  uint32
	usage usage
}

// trial watches the key that a longer probation would keep for longer, and the
// key that main would give up to pay for it.
type trial struct {
	candidate, victim subject
	start             tick
	step              float32
}

// tuner moves the balance, by watching which queue would have made better use of
// one more entry. It is the writer's alone.
//
// Climbing the hit ratio was rejected, because every hit would have to be counted.
// So was balancing the returns of each queue's ghosts, as ARC does: on a loop
// main evicts nothing, so only probation's ghosts return, and it grows unopposed.
type tuner struct {
	balance  *balance
	inserted float64 // the part of the whole capacity, since the last trial started
	trials   []trial // oldest first
}

// due reports whether it is time to start a trial.
func (t *tuner) due() bool { return t.inserted >= trialSpacing && len(t.trials) < maxTrials }

// start begins a trial that is due. The candidate takes up part of the whole capacity.
func (t *tuner) start(candidate, victim subject, part float64, now tick) {
	// Half of what the trial stands for, so that if every trial goes one way the
	// share crosses its range in about two turnovers.
	step := min(max(trialSpacing, part)/2, maxStep)
	t.trials = append(t.trials, trial{candidate, victim, now, float32(step)})
	t.inserted = 0
}

// settle ends the trials that have run their time. The share moves towards the
// side whose key was used meanwhile.
func (t *tuner) settle(now tick, used func(subject) bool) {
	over := 0
	for ; over < len(t.trials) && now-t.trials[over].start > trialTicks; over++ {
		tr := &t.trials[over]
		switch candidate, victim, step := used(tr.candidate), used(tr.victim), float64(tr.step); {
		case candidate && victim:
			// In a loop a little too big for the cache both are always used, and
			// only main can get hits from it. A plain draw would never get there.
			t.balance.move(-step / 4)
		case victim:
			t.balance.move(-step)
		case candidate:
			t.balance.move(step)
		}
	}
	if over > 0 {
		t.trials = t.trials[:copy(t.trials, t.trials[over:])]
	}
}

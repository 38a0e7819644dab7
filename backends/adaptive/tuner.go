package adaptive

const (
	// The bounds of probation's share of the capacity.
	minShare = 0.01
	maxShare = 0.875

	trialTicks = turnover / 4
	maxTrials  = 64
	// trialSpacing is the part of the capacity inserted between two trials.
	trialSpacing = float64(trialTicks) / turnover / maxTrials
	// maxStep keeps a trial of one heavy entry from deciding the share alone.
	maxStep = 1.0 / 32
)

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
	step              float64
}

// tuner sets probation's share of the capacity, by watching which queue would
// have made better use of one more entry. It is the writer's alone.
//
// Climbing the hit ratio was rejected, because every hit would have to be counted.
// So was balancing the returns of each queue's ghosts, as ARC does: on a loop
// main evicts nothing, so only probation's ghosts return, and it grows unopposed.
type tuner struct {
	share    float64
	inserted float64 // the part of the capacity, since the last trial started

	trials     [maxTrials]trial // a ring
	first, len int
}

// due reports whether it is time to start a trial.
func (t *tuner) due() bool { return t.inserted >= trialSpacing && t.len < maxTrials }

// start begins a trial that is due. The candidate takes up part of the capacity.
func (t *tuner) start(candidate, victim subject, part float64, now tick) {
	// Half of what the trial stands for, so that if every trial goes one way the
	// share crosses its range in about two turnovers.
	step := min(max(trialSpacing, part)/2, maxStep)
	t.trials[(t.first+t.len)%maxTrials] = trial{candidate, victim, now, step}
	t.len++
	t.inserted = 0
}

// settle ends the trials that have run their time. The share moves towards the
// side whose key was used meanwhile.
func (t *tuner) settle(now tick, used func(subject) bool) {
	for t.len > 0 && now-t.trials[t.first].start > trialTicks {
		tr := &t.trials[t.first]
		switch candidate, victim := used(tr.candidate), used(tr.victim); {
		case candidate && victim:
			// In a loop a little too big for the cache both are always used, and
			// only main can get hits from it. A plain draw would never get there.
			t.share -= tr.step / 4
		case victim:
			t.share -= tr.step
		case candidate:
			t.share += tr.step
		}
		t.share = min(max(t.share, minShare), maxShare)
		t.first = (t.first + 1) % maxTrials
		t.len--
	}
}

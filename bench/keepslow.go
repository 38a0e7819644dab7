package bench

import "slices"

// KeepSlowResult is the default backend at one size, with cortado's KeepSlow option
// off and on. The other options are the verdict's. In a trace without times, each request
// comes when the one before it has its answer.
type KeepSlowResult struct {
	Size int64  `json:"size"`
	Off  Replay `json:"off"`
	On   Replay `json:"on"`
}

// keepSlowPair returns a setting on the default backend, with KeepSlow off and on.
// The backend is -1 if that one is not being measured.
func (s *study) keepSlowPair(with setting) (off, on setting) {
	with.backend = slices.IndexFunc(s.Backends, func(b Backend) bool { return b.Name == defaultBackend })
	off, on = with, with
	off.keepSlow, on.keepSlow = false, true
	return off, on
}

func (s *study) keepSlowHelps(with setting) bool {
	const worthwhile = 0.03 // of the time that callers wait
	off, on := s.keepSlowPair(with)
	s.prepare("KeepSlow", off, on)
	before, after := &s.tally(off).waits, &s.tally(on).waits
	return before.sum()-after.sum() > max(before.spread(after), worthwhile*before.sum())
}

// compareKeepSlow compares the two at the verdict's capacity, and at two smaller ones,
// where eviction has more to decide.
func (s *study) compareKeepSlow(c choice) (results []KeepSlowResult) {
	off, on := s.keepSlowPair(c.setting)
	if s.log.Loads == nil || off.backend < 0 {
		return nil
	}
	tenth, _ := twoDigits(max(1, c.size/10))
	third, _ := twoDigits(max(1, c.size/3))
	for _, size := range ascending([]int64{tenth, third, c.size}) {
		if size == c.size || !c.near.tooSmall(size) {
			c.near.prepare("KeepSlow", off.at(size), on.at(size))
			results = append(results, KeepSlowResult{size, c.near.result(off.at(size)), c.near.result(on.at(size))})
		}
	}
	return results
}

func (s *study) sayKeepSlow(v *Verdict, c choice) {
	off, on := s.keepSlowPair(c.setting)
	if s.log.Loads == nil || off.backend < 0 {
		return
	}
	before, after := c.near.result(off), c.near.result(on)
	switch {
	case c.keepSlow:
		v.say("KeepSlow: it cuts the mean wait from %s to %s. Without it, %s.", latency(before.MeanWait), latency(after.MeanWait), c.would(off))
	case c.near.keepSlowHelps(off):
		v.say("KeepSlow: with the %s backend it would cut the mean wait from %s to %s.", defaultBackend, latency(before.MeanWait), latency(after.MeanWait))
	default:
		v.say("KeepSlow: at that capacity it saves callers no time beyond the noise, so leave it off.")
	}
}

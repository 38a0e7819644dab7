package bench

import (
	"context"
	"slices"
)

// KeepSlowResult is the default backend at one size, with cortado's KeepSlow option
// off and on. Nothing expires. In a trace without times, each request comes when the
// one before it has its answer.
type KeepSlowResult struct {
	Size int64  `json:"size"`
	Off  Replay `json:"off"`
	On   Replay `json:"on"`
}

// judgeKeepSlow compares the two at the verdict's capacity, and at two smaller ones,
// where eviction has more to decide.
func (s *study) judgeKeepSlow(ctx context.Context, h *HitsResult) error {
	backend := slices.IndexFunc(s.Backends, func(b Backend) bool { return b.Name == defaultBackend })
	if s.log.Loads == nil || backend < 0 {
		return nil
	}
	v := h.Verdict
	var settings []setting
	for _, size := range ascending([]int64{max(1, v.Capacity/10), max(1, v.Capacity/3), v.Capacity}) {
		if size != v.Capacity {
			size, _ = twoDigits(size)
		}
		if at := (point{backend, size}); size == v.Capacity || !s.tooSmall(size) {
			settings = append(settings, setting{point: at}, setting{point: at, keepSlow: true})
		}
	}
	timelines, err := s.replayOnClock(ctx, "KeepSlow", settings)
	if err != nil {
		return err
	}
	for i := 0; i < len(settings); i += 2 {
		h.KeepSlow = append(h.KeepSlow, KeepSlowResult{settings[i].size, timelines[i].result(settings[i]), timelines[i+1].result(settings[i+1])})
	}

	const worthwhile = 0.03 // of the time that callers wait
	off, on, last := timelines[len(timelines)-2], timelines[len(timelines)-1], h.KeepSlow[len(h.KeepSlow)-1]
	switch saved := off.waits.sum() - on.waits.sum(); {
	case saved <= max(off.waits.spread(&on.waits), worthwhile*off.waits.sum()):
		v.say("KeepSlow: at that capacity it saves callers no time beyond the noise, so leave it off.")
	case v.Backend != defaultBackend:
		v.say("KeepSlow: with the %s backend it would cut the mean wait from %s to %s.", defaultBackend, latency(last.Off.MeanWait), latency(last.On.MeanWait))
	default:
		v.KeepSlow = true
		v.say("KeepSlow: with no expiry it cuts the mean wait from %s to %s, and %.1f%% of requests hit.",
			latency(last.Off.MeanWait), latency(last.On.MeanWait), last.On.Percent)
	}
	return nil
}

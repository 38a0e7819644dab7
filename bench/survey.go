package bench

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// A report takes some ninety replays, which is too slow for a long trace. So most of them
// are of a survey: one key in every few, with all of its events, through a cache that is
// scaled down to match. Only the verdict's last steps and close calls replay the whole trace.
//
// The keys are ranked by their events, and a survey takes them at even steps. So it has
// its fair share of popular and of rare keys, and errs less than a sample by hash does.

const (
	shortTrace   = 200_000 // events; no trace up to this is surveyed
	surveyEvents = 60_000  // at least
	surveyKeys   = 1_000   // at least
	widestStep   = 16
	stretches    = 8 // see forCurves
)

func (s *study) isLong() bool { return len(s.log.Keys) > shortTrace }

// surveyStep returns how many keys of s one key stands for, in a survey for caches of size or more.
func (s *study) surveyStep(size int64) int {
	if !s.isLong() {
		return 1
	}
	entries := s.scaleDown(size) / s.meanWeight()
	return max(1, min(widestStep, len(s.log.Keys)/surveyEvents, s.oracle.Stored/surveyKeys, int(min(entries/leastEntries, widestStep))))
}

// survey returns a study of one key in every step, which is s if that is all of them.
func (s *study) survey(step int) *study {
	if step == 1 {
		return s
	}
	if s.ranks == nil {
		s.ranks = rankKeys(s.log)
	}
	rows := s.log.Where(func(i int) bool { return int(s.ranks[s.log.Keys[i]])%step == step/2 || s.log.Op(i) == trace.Clear })
	part := s.part(rows, 1/float64(step))
	part.log.Rate /= float64(step)
	if s.log.Rate == 1 { // a sample's own error shows only in groups that are drawn by hash
		dealToGroups(part.log.Keys, func(key uint64) int { return int(s.ranks[key]) / step })
	}
	return part
}

// forCurves returns the study that compares the backends at one size, or last if that is the same.
//
// A cache of a few hundred entries cannot be scaled down far. But it soon forgets, so some
// stretches of the trace show how the backends differ from the first, which replays it all.
func (s *study) forCurves(size, largest int64, last *study) *study {
	const fewEntries = 8 * leastEntries
	step := s.surveyStep(size)
	switch {
	case !s.isLong() || len(s.Sizes) > 0:
		return s
	case s.scaleDown(size)/s.meanWeight() < fewEntries:
		apart := len(s.log.Keys) / stretches
		length := max(surveyEvents/stretches, apart/widestStep)
		part := s.during(func(i int) bool { return i%apart < length })
		part.anchor = setting{size: size}
		return part
	case step == 1:
		return s
	case last.log.Rate == s.log.Rate/float64(step):
		return last
	}
	part := s.survey(step)
	part.anchor = setting{size: largest}
	return part
}

// during returns a study of the events that pass, which have all of the keys for some of the time.
func (s *study) during(passes func(i int) bool) *study {
	var kept, all float64
	rows := s.log.Where(func(i int) bool {
		if s.log.Op(i) == trace.Get {
			all++
		}
		return passes(i)
	})
	for _, i := range rows {
		if s.log.Op(int(i)) == trace.Get {
			kept++
		}
	}
	return s.part(rows, max(1, kept)/max(1, all))
}

// part returns a study of some events, which stand for a share of the requests.
func (s *study) part(rows []int32, share float64) *study {
	part := *s
	part.whole, part.share = s, share
	part.log, part.tallies = s.log.Rows(rows), map[setting]*tally{}
	part.log.Fair *= share
	part.log.FairWeight *= share
	return &part
}

// rankKeys numbers the keys from 0: by their events, the most first, and then by weight.
func rankKeys(log *trace.Log) map[uint64]int32 {
	type use struct {
		key    uint64
		events int
		weight int64
	}
	uses := map[uint64]use{}
	for i, key := range log.Keys {
		uses[key] = use{key, uses[key].events + 1, log.Weight(i)}
	}
	ranks := make(map[uint64]int32, len(uses))
	for rank, u := range slices.SortedFunc(maps.Values(uses), func(a, b use) int {
		return cmp.Or(cmp.Compare(b.events, a.events), cmp.Compare(a.weight, b.weight), cmp.Compare(trace.Mix(a.key), trace.Mix(b.key)))
	}) {
		ranks[u.key] = int32(rank)
	}
	return ranks
}

// dealToGroups renames the keys so that they fall into the groups in turn, by their
// places. Each group is then a survey of its own, and how they differ shows its error.
func dealToGroups(keys []uint64, place func(key uint64) int) {
	renamed := map[uint64]uint64{}
	for i, key := range keys {
		name, ok := renamed[key]
		if !ok {
			at := place(key)
			name = uint64(at) << 32
			for groupOf(name) != at%groups {
				name++
			}
			renamed[key] = name
		}
		keys[i] = name
	}
}

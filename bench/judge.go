package bench

import (
	"math"
	"slices"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// enough is the share of the hits that a capacity or a TTL should keep.
const enough = 0.95

// A choice is the setting that the verdict prints, and what was found on the way to it.
type choice struct {
	setting
	ttls    []time.Duration // those tried
	near    *study          // the survey that suits the capacity, anchored at the choice
	reaches bool            // the capacity gets enough of the hits
	earlier int64           // the capacity that the first half of the trace calls for
}

// choose settles one option after another, each with those before it in force. The TTL
// comes first, with no limit on capacity, since it decides how much there is to keep.
func (s *study) choose() choice {
	c := choice{setting: setting{onClock: true}.unlimited()}
	c.keepAbsent = s.log.HidesAbsences || slices.Contains(s.log.Answers, trace.Absent)
	c.near = s.survey(s.surveyStep(cortado.Unbounded))
	if s.log.Times != nil {
		c.ttls = s.TTLs
		if len(c.ttls) == 0 {
			c.ttls = defaultTTLs(s.log.Span)
		}
		c.ttl = s.chooseTTL(c)
	}
	if ahead := c.expiring(c.ttl, s.refreshTime(c.ttl)); c.ttl > 0 && c.near.sparesWaits(ahead, c.setting) {
		c.setting = ahead
	}

	sizes := s.candidateSizes()
	s.chooseCapacity(&c, sizes)
	for _, other := range c.near.rankBackends(c.setting) {
		if other != c.setting && s.referee(c, other).beats(other, c.setting) {
			c.backend = other.backend
			s.chooseCapacity(&c, sizes)
			break
		}
	}

	if s.log.Loads != nil && s.Backends[c.backend].Name == defaultBackend {
		c.keepSlow = c.near.keepSlowHelps(c.setting)
	}
	c.near.anchor = c.setting
	return c
}

// referee returns the study that compares another backend with the choice. That is the
// survey, unless the other leads there by too little for a survey to call.
func (s *study) referee(c choice, other setting) *study {
	if c.near.percent(other) > c.near.percent(c.setting) && !c.near.beats(other, c.setting) {
		return s
	}
	return c.near
}

// chooseTTL returns the shortest TTL that keeps enough of the hits. If none does, it
// returns the longest that the user gave, or else 0. The trace must outlast it.
func (s *study) chooseTTL(c choice) time.Duration {
	settings := []setting{c.setting}
	for _, ttl := range c.ttls {
		if ttl < s.log.Span {
			settings = append(settings, c.expiring(ttl, 0))
		}
	}
	c.near.prepare("TTLs", settings...)
	never := settings[0]
	for _, with := range settings[1:] {
		judge := c.near
		if margin := judge.percent(with) - enough*judge.percent(never); math.Abs(margin) < judge.noise(with, never) {
			judge = s // too close for a survey to call
		}
		if judge.keepsEnough(with, never) {
			return with.ttl
		}
	}
	if len(s.TTLs) == 0 {
		return 0
	}
	return settings[len(settings)-1].ttl
}

func (s *study) keepsEnough(with, of setting) bool { return s.percent(with) >= enough*s.percent(of) }

func (s *study) refreshTime(ttl time.Duration) time.Duration {
	return ttl / 100 * time.Duration(s.Refresh)
}

// sparesWaits reports whether a tenth fewer callers wait with ahead.
func (s *study) sparesWaits(ahead, plain setting) bool {
	return 100-s.percent(ahead) <= 0.9*(100-s.percent(plain)) && s.beats(ahead, plain)
}

// chooseCapacity settles a survey's guess on the whole trace, and finds what the first half calls for.
func (s *study) chooseCapacity(c *choice, sizes []int64) {
	s.guessCapacity(c, sizes)
	guess := c.size
	firstHalf := c.near.during(func(i int) bool { return 2*i < len(c.near.log.Keys) })
	c.earlier, _ = firstHalf.smallest(c.setting, sizes, 8)
	c.size, c.reaches = s.smallest(c.setting, sizes, 1)
	if c.size != guess && len(s.Sizes) == 0 { // the survey is off by as much for the half
		c.earlier = roundUp(int64(float64(c.earlier) * float64(c.size) / float64(guess)))
	}
}

// guessCapacity finds the capacity in a survey, and again in a finer one while it is too small for that.
func (s *study) guessCapacity(c *choice, sizes []int64) {
	c.size, _ = c.near.smallest(c.setting, sizes, 32)
	for c.near != s && c.near.tooSmall(c.size) {
		finer := s.survey(s.surveyStep(c.size * 3 / 4))
		if finer.log.Rate <= c.near.log.Rate {
			return
		}
		c.near = finer
		c.size, _ = c.near.smallest(c.setting, sizes, 4)
	}
}

// candidateSizes returns the user's, or else round sizes a few percent apart, up to one that holds everything.
func (s *study) candidateSizes() []int64 {
	if len(s.Sizes) > 0 {
		return s.Sizes
	}
	var sizes []int64
	all := roundUp(s.scaleUp(s.oracle.Footprint))
	for size := int64(1); size < all; size = roundUp(size + 1 + size/50) {
		if !s.tooSmall(size) {
			sizes = append(sizes, size)
		}
	}
	return append(sizes, all)
}

// smallest returns the least of sizes that gets enough of the hits of a cache with no
// limit, or else the largest. It starts at with.size, and strides away from it, twice as
// far each time, until it has the answer between two sizes. Then it halves that range.
func (s *study) smallest(with setting, sizes []int64, stride int) (size int64, reaches bool) {
	at, _ := slices.BinarySearch(sizes, with.size)
	at = min(at, len(sizes)-1)
	s.prepare("capacity", with.unlimited(), with.at(sizes[at]))
	low, high := -1, len(sizes) // sizes[low] falls short, and sizes[high] does not
	for high-low > 1 {
		if s.keepsEnough(with.at(sizes[at]), with.unlimited()) {
			high = at
		} else {
			low = at
		}
		switch {
		case low < 0:
			at = max(high-stride, 0)
		case high == len(sizes):
			at = min(low+stride, len(sizes)-1)
		default:
			at = (low + high) / 2
		}
		stride *= 2
	}
	return sizes[min(high, len(sizes)-1)], high < len(sizes)
}

package bench

import (
	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// play replays the log without a clock. It calls step before every event, and stops
// if that returns an error. An absent key is stored as a value is.
func (s *study) play(with setting, misses *tally, step func(at int) error) error {
	opts := cortado.Options[uint64, uint64]{Capacity: s.scaleDown(with.size), Weigh: s.weigh()}
	return s.backendOf(with).use(opts, nil, func(c *cache) error {
		for at, key := range s.log.Keys {
			if err := step(at); err != nil {
				return err
			}
			if s.write(c, at) {
				continue
			}
			if _, ok := c.GetIfPresent(key); ok {
				continue
			}
			misses.miss(key, s.log.Weight(at))
			misses.byTime[at*stretches/len(s.log.Keys)]++
			if s.log.Answer(at) != trace.Failed {
				c.Set(key, uint64(s.log.Weight(at)))
			}
		}
		return nil
	})
}

// weigh returns the cache's Weigh option. A value is its own weight.
func (s *study) weigh() func(_, value uint64) int64 {
	if s.log.Weights == nil {
		return nil
	}
	return func(_, value uint64) int64 { return int64(value) }
}

type writer interface {
	Set(key, value uint64)
	Invalidate(key uint64)
	InvalidateAll()
}

// write applies an event to c, or returns false if it is a request.
func (s *study) write(c writer, at int) bool {
	switch s.log.Op(at) {
	case trace.Get:
		return false
	case trace.Set:
		c.Set(s.log.Keys[at], uint64(s.log.Weight(at)))
	case trace.Clear:
		c.InvalidateAll()
	default:
		c.Invalidate(s.log.Keys[at])
	}
	return true
}

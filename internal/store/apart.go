package store

import (
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/policy"
)

// The failures that ErrorTTL remembers are kept apart: they are in the index, but the
// backend does not know of them and they take none of the capacity. Otherwise an
// outage would evict the very values that it calls for. They have an allowance of
// their own, and while that is used up no more are remembered.
const (
	minApart = 1 << 10 // by weight, in the whole cache
	maxApart = 1 << 16 // by number
)

type apart struct {
	len    int
	weight int64
}

func isApart[K comparable, V any](e *entry.Entry[K, V]) bool {
	return e != nil && entry.HeadOf(e).IsApart()
}

func (s *Store[K, V]) addApart(e *entry.Entry[K, V]) {
	allowance := max(minApart, s.room.capacity/4) >> s.room.shift
	if s.apart.len >= maxApart>>s.room.shift || s.apart.weight+e.Weight() > allowance {
		return
	}
	s.apart.len++
	s.apart.weight += e.Weight()
	policy.SetAside(entry.HeadOf(e))
	s.Index().Add(e)
	s.tags.add(e)
	s.Schedule(e)
}

func (s *Store[K, V]) removeApart(e *entry.Entry[K, V]) {
	s.apart.len--
	s.apart.weight -= e.Weight()
	s.Index().Remove(e)
	s.tags.remove(e)
	s.expiry.shrinkTo(s.Index().Len())
}

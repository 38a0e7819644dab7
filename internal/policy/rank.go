package policy

import "github.com/cortado-cache/cortado/internal/entry"

const (
	// leastYield is added to every yield: one hit in 16 turnovers. Differences below it
	// are not worth giving up a held key for, since that may yet come round in a loop.
	leastYield = 1.0 / (16 * turnover)

	// How many times a held key's yield a newcomer needs, to displace it: if its own past
	// is the better, and if it has none.
	slightLead = 1.25
	clearLead  = 1.4
)

// A standing is what keeping one key is worth, by two estimates of its hits.
type standing struct {
	rank  float64 // from its own past: its count for its age
	yield float64 // from the odds: what keys like it have brought
	value float64 // of one hit, for each unit of the room that it takes
}

// standingOf returns the standing of e, if it had the usage u.
func (p *Policy) standingOf(e *entry.Header, u usage, now tick) standing {
	s := standing{rank: u.rank(now), yield: p.odds.Load().yield(u, now), value: 1}
	if p.varied {
		s.value = p.valueOf(e, u, now)
	}
	return s
}

// valueOf returns what one hit on e saves, for each unit of its weight. It is safe beside any call.
func (p *Policy) valueOf(e *entry.Header, u usage, now tick) float64 {
	return p.costs.Load().of(e.Cost(), u, now) / float64(e.Weight())
}

// worth orders entries for eviction, by both estimates.
func (s standing) worth() float64 { return s.rank * (s.yield + leastYield) * s.value }

// outranks reports whether s has the better past. A tie is false, and so favours what is already held.
func (s standing) outranks(held standing) bool { return s.rank*s.value > held.rank*held.value }

// promises reports whether the odds are clearly on the side of s.
func (s standing) promises(held standing) bool {
	return s.yield*s.value > (clearLead*held.yield+leastYield)*held.value
}

// vetoedBy reports whether the odds do not favour s, as when keys come back in the order that they left.
func (s standing) vetoedBy(held standing) bool {
	return s.yield*s.value < slightLead*held.yield*held.value
}

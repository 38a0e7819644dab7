package engine

import "github.com/cortado-cache/cortado/internal/entry"

// These serve the deprecated methods of memoize.Cache.

// Current returns key's joinable load, or nil.
func (t *Table) Current(key *entry.Header) (l *Load) {
	t.update(key.Hash, func(s *shard) { l = s.flights.find(key) })
	return l
}

// Oldest returns the joinable load that began first, or nil.
func (t *Table) Oldest() (oldest *Load) {
	t.atOnce(func() {
		for s := range t.shards {
			l := s.flights.front
			for l != nil && !l.isJoinable() {
				l = l.next
			}
			if l != nil && (oldest == nil || l.began() < oldest.began()) {
				oldest = l
			}
		}
	})
	return oldest
}

// LoadsOf returns all of key's loads in flight, revoked or not.
func (t *Table) LoadsOf(key *entry.Header) (loads []*Load) {
	t.update(key.Hash, func(s *shard) {
		for l := range s.flights.all {
			if l.hash() == key.Hash && t.opts.SameKey(l.Key(), key) {
				loads = append(loads, l)
			}
		}
	})
	return loads
}

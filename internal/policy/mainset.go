package policy

import (
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

const (
	// victimSample is how many entries each search for a victim looks at. Each can
	// cost a miss in the processor's cache, and twice as many gain next to nothing.
	victimSample = 4

	// maxSteps bounds a search in an index that holds little but probation.
	maxSteps = 64 * victimSample
)

// mainSet is the entries that are not in probation. It keeps no order, and finds
// them by sampling the index.
type mainSet[K comparable, V any] struct {
	index  *index.Index[K, V]
	weight int64
	hand   index.Hand
	low    *entry.Entry[K, V] // the weakest so far, or nil
}

func (m *mainSet[K, V]) leave(e *entry.Entry[K, V]) {
	m.weight -= e.Weight()
	if m.low == e {
		m.low = nil
	}
}

// weakest returns the lowest ranked of a few entries, or nil if it finds none. That
// entry meets the next few too, so the longer it goes unevicted the nearer it is to
// the true minimum.
func (m *mainSet[K, V]) weakest(now tick) *entry.Entry[K, V] {
	if m.weight == 0 {
		return nil
	}
	low := m.low
	for seen, steps := 0, 0; seen < victimSample && steps < maxSteps; steps++ {
		e := m.index.Next(&m.hand)
		if e == nil || wordOf(e).place() != inMain {
			continue
		}
		if low == nil {
			low = e
			continue
		}
		if seen++; wordOf(low).usage().outranks(wordOf(e).usage(), now) {
			low = e
		}
	}
	m.low = low
	return low
}

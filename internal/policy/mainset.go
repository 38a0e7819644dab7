package policy

import (
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// How many entries each search for a victim looks at. Each can cost a miss in the
// processor's cache. It takes more when weights or costs spread the entries' worths.
const (
	evenSample   = 8
	variedSample = 24

	stepsPerSample = 32 // bounds a search in an index that holds little but probation
)

// mainSet is the entries that are not in probation. It keeps no order, and they are
// found by sampling the index.
type mainSet struct {
	weight int64
	hand   index.Hand
	low    *entry.Header // the weakest so far, or nil

	// stalest had the poorest past in the latest sample. Trials watch it, and not low,
	// which in a loop is the key just used and so would lose every one.
	stalest subject
}

func (m *mainSet) leave(e *entry.Header) {
	m.weight -= e.Weight()
	if m.low == e {
		m.low = nil
	}
}

// weakest returns the least valuable of a few entries of main, or nil if it finds none.
// That entry meets the next few too, so the longer it goes unevicted the nearer it is to
// the true minimum.
func (p *Policy) weakest(now tick) (*entry.Header, standing) {
	m, sample := &p.main, evenSample
	if p.varied {
		sample = variedSample
	}
	var buffer [variedSample + 1]*entry.Header
	found := buffer[:0]
	if m.low != nil {
		found = append(found, m.low)
	}
	for steps := stepsPerSample * sample; m.weight > 0 && len(found) <= sample && steps > 0; steps-- {
		if e := p.Index.Next(&m.hand); e != nil && wordOf(e).place() == inMain {
			found = append(found, e)
		}
	}
	var low, stalest standing
	for i, e := range found {
		s := p.standingOf(e, wordOf(e).usage(), now)
		if i == 0 || s.worth() < low.worth() {
			m.low, low = e, s
		}
		if i == 0 || stalest.outranks(s) {
			m.stalest = subjectOf(e)
			stalest = s
		}
	}
	return m.low, low
}

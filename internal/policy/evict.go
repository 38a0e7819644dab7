package policy

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// makeRoom evicts until an entry of the given weight fits the capacity. That entry
// has not entered yet, so it is never the one evicted.
func (p *Policy[K, V]) makeRoom(weight int64, toMain bool, capacity int64) {
	// What probation may hold now, and what main may, leaving room for the entry.
	probationLimit := max(1, int64(p.tuner.balance.share()*float64(capacity)))
	mainLimit := capacity - probationLimit
	if !toMain {
		probationLimit -= weight
		mainLimit = min(mainLimit, capacity-weight)
	}
	for moves := 0; ; moves++ {
		fits := weight <= capacity-p.Weight()
		over := p.probation.len > 0 && (p.probation.weight > probationLimit || p.main.weight == 0)
		if fits && (!over || p.main.weight >= mainLimit) {
			return
		}
		if !over {
			if victim := p.main.weakest(p.now()); victim != nil {
				p.evict(victim)
				continue
			}
		}
		switch oldest, joined := p.probation.oldest(); {
		case oldest == nil: // the search of main found nothing, and goes on
		case moves < maxMoves && oldest.Weight() <= mainLimit-p.main.weight:
			p.move(oldest, true)
		case fits:
			return
		default:
			p.judge(oldest, joined, moves < maxMoves)
		}
	}
}

// judge ends the probation of candidate, its oldest entry. If it went unused there it
// is evicted. Otherwise it takes the place of main's weakest entry if it outranks
// it, or else, if mayRepeat, starts probation again.
func (p *Policy[K, V]) judge(candidate *entry.Entry[K, V], joined usage, mayRepeat bool) {
	now, u := p.now(), wordOf(candidate).usage()
	used := u != joined
	var victim *entry.Entry[K, V]
	if used || p.tuner.due() {
		victim = p.main.weakest(now)
	}
	wins := used && victim != nil && u.outranks(wordOf(victim).usage(), now)
	if used && !wins && mayRepeat {
		p.move(candidate, false)
		return
	}
	if victim != nil && p.tuner.due() {
		p.tuner.start(subjectOf(candidate), subjectOf(victim), p.ofWhole(p.partOf(candidate)), now)
	}
	if wins {
		p.move(candidate, true)
		p.evict(victim)
	} else {
		p.probation.dropOldest()
		p.evict(candidate)
	}
}

// move takes probation's oldest entry, e, to main or to the back of probation.
func (p *Policy[K, V]) move(e *entry.Entry[K, V], toMain bool) {
	p.probation.dropOldest()
	p.probation.leave(e)
	atomic.StoreUint32(&entry.HeadOf(e).Usage, uint32(p.enter(e, wordOf(e).usage(), toMain)))
}

func (p *Policy[K, V]) evict(e *entry.Entry[K, V]) {
	p.ghosts.fit(p.Index.Len())
	p.Remove(e)
	p.onEvict(e)
}

func subjectOf[K comparable, V any](e *entry.Entry[K, V]) subject {
	return subject{entry.HeadOf(e).Hash, wordOf(e).usage()}
}

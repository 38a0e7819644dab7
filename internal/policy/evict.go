package policy

import (
	"github.com/cortado-cache/cortado/internal/entry"
)

// makeRoom evicts until an entry of the given weight fits the capacity. That entry
// has not entered yet, so it is never the one evicted.
func (p *Policy) makeRoom(weight int64, toMain bool, capacity int64) {
	// What probation may hold now, and what main may, leaving room for the entry.
	probationLimit := max(1, int64(p.tuner.balance.share()*float64(capacity)))
	mainLimit := capacity - probationLimit
	if !toMain {
		probationLimit -= weight
		mainLimit = min(mainLimit, capacity-weight)
	}
	for moves := 0; ; moves++ {
		fits := weight <= capacity-p.Weight()
		probationIsOver := p.probation.len > 0 && (p.probation.weight > probationLimit || p.main.weight == 0)
		if fits && (!probationIsOver || p.main.weight >= mainLimit) {
			return
		}
		if !probationIsOver {
			if victim, _ := p.weakest(p.now()); victim != nil {
				p.evict(victim)
				continue
			}
		}
		oldest, joined := p.probation.oldest()
		switch {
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

// judge ends the probation of candidate, its oldest entry. It takes the place of main's
// weakest entry if it was used there and outranks it, or if the odds are clearly on its
// side. Otherwise it is evicted, unless it was used and mayRepeat its probation.
func (p *Policy) judge(candidate *entry.Header, joined usage, mayRepeat bool) {
	now := p.now()
	u := wordOf(candidate).usage()
	used, own := u != joined, p.standingOf(candidate, u, now)
	var victim *entry.Header
	var held standing
	hopeful := p.odds.Load().hopeful() && (p.varied || own.yield > leastYield) // or else it could beat nobody
	if used || hopeful || p.tuner.due() {
		victim, held = p.weakest(now)
	}
	var wins bool
	switch {
	case victim == nil:
	case used:
		wins = own.outranks(held) && !own.vetoedBy(held)
	default:
		wins = hopeful && own.promises(held)
	}
	if used && !wins && mayRepeat {
		p.move(candidate, false)
		return
	}
	if victim != nil && p.tuner.due() {
		p.tuner.start(subjectOf(candidate), p.main.stalest, p.ofWhole(p.partOf(candidate)), now)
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
func (p *Policy) move(e *entry.Header, toMain bool) {
	p.probation.dropOldest()
	p.probation.leave(e)
	setWord(e, p.enter(e, wordOf(e).usage(), toMain))
}

func (p *Policy) evict(e *entry.Header) {
	p.ghosts.fit(p.Index.Len())
	p.Remove(e)
	p.onEvict(e)
}

func subjectOf(e *entry.Header) subject {
	return subject{e.Hash, wordOf(e).usage()}
}

// Declines reports whether e, a new key's entry, should stay out because it would
// evict many entries, and over a tenth of the capacity, and has not been asked for
// before. It then leaves a ghost, so the key enters if it comes again.
func (p *Policy) Declines(e *entry.Header, capacity, weight int64, entries int) bool {
	const many = 8
	excess := e.Weight() - (capacity - weight)
	if entries == 0 || excess <= capacity/10 {
		return false
	}
	meanWeight := weight / int64(entries)
	if excess/many < meanWeight || p.ghosts.find(e.Hash) != nil {
		return false
	}
	p.ghosts.fit(p.Index.Len())
	p.ghosts.add(e.Hash, usage(0).use(p.now()), p.now())
	return true
}

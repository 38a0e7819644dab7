package adaptive

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// maxMoves bounds the entries that one Set moves out of probation's way without
// evicting anything, so that its cost does not depend on the size of the cache.
const maxMoves = 32

// inMain is the Joined field of an entry in main. No usage is 0.
const inMain = 0

// policy decides what to evict; docs/policy.md describes it.
//
// New keys wait in probation, where recency alone keeps them. To stay longer,
// a key must be used again and outrank the weakest entry of main.
type policy[K comparable, V any] struct {
	clock atomic.Uint32 // the tick; readers load it
	_     cacheLine

	// The rest is the writer's.
	capacity  int64
	elapsed   float64 // the part of the current tick that has passed
	probation queue[K, V]
	main      queue[K, V]
	ghosts    ghosts
	tuner     tuner
	index     *index[K, V]
	onEvict   func(*entry.Entry[K, V])
}

func usageOf[K comparable, V any](e *entry.Entry[K, V]) usage {
	return usage(entry.PolicyOf(e).Usage.Load())
}

func subjectOf[K comparable, V any](e *entry.Entry[K, V]) subject {
	return subject{entry.PolicyOf(e).Hash, usageOf(e)}
}

func (p *policy[K, V]) now() tick { return tick(p.clock.Load()) }

// touch records a use, and is the one method that is safe for concurrent use.
func (p *policy[K, V]) touch(record *entry.Policy) {
	u := usage(record.Usage.Load()) // before the clock, so that u is not in its future
	if now := p.now(); u.age(now) != 0 {
		record.Usage.CompareAndSwap(uint32(u), uint32(u.use(now)))
	}
}

// add finds a place for a new key's entry, which must fit the capacity.
func (p *policy[K, V]) add(e *entry.Entry[K, V]) {
	record := entry.PolicyOf(e)
	now := p.advance(e)
	past := p.ghosts.take(record.Hash, now)
	record.Usage.Store(uint32(past.use(now)))

	// A returning key is judged without the use that brought it back. In a loop
	// that use would let each key displace one that is about to be needed.
	if past != 0 {
		if victim := p.main.weakest(now); victim != nil && past.outranks(usageOf(victim), now) {
			p.enter(&p.main, e)
			return
		}
	}
	p.enter(&p.probation, e)
}

// replace gives e, which must fit the capacity, the place and the past of old,
// and counts a use.
func (p *policy[K, V]) replace(old, e *entry.Entry[K, V]) {
	record, q := entry.PolicyOf(e), p.queueOf(old)
	record.Usage.Store(uint32(usageOf(old)))
	record.Joined = entry.PolicyOf(old).Joined
	p.touch(record)
	if e.Weight()-old.Weight() <= p.free() {
		q.replace(old, e)
		return
	}
	q.remove(old)
	p.enter(q, e)
}

// remove takes e out of its queue and the index, and leaves a ghost. A deleted
// key gets one too, so that a popular key keeps its rank when it expires.
func (p *policy[K, V]) remove(e *entry.Entry[K, V]) {
	p.queueOf(e).remove(e)
	p.index.remove(e)
	p.ghosts.add(entry.PolicyOf(e).Hash, usageOf(e), p.now())
}

func (p *policy[K, V]) evict(e *entry.Entry[K, V]) {
	p.ghosts.fit(p.index.len)
	p.remove(e)
	p.onEvict(e)
}

// advance moves the clock on for the insertion of e, and returns it.
func (p *policy[K, V]) advance(e *entry.Entry[K, V]) tick {
	part := p.partOf(e)
	p.tuner.inserted += part
	if p.elapsed += part * turnover; p.elapsed >= 1 {
		ticks := uint32(p.elapsed)
		p.elapsed -= float64(ticks)
		p.tuner.settle(tick(p.clock.Add(ticks)), p.usedSince)
	}
	return p.now()
}

// usedSince reports whether a key's usage has changed, be it held or a ghost.
func (p *policy[K, V]) usedSince(s subject) bool {
	if e := p.index.findHash(s.hash); e != nil {
		return usageOf(e) != s.usage
	}
	g := p.ghosts.find(s.hash)
	return g != nil && g.usage(p.now()) != s.usage
}

// enter makes room for e and then puts it in q, so e is never the one evicted.
func (p *policy[K, V]) enter(q *queue[K, V], e *entry.Entry[K, V]) {
	// What probation may hold now, and what main may, leaving room for e.
	probationLimit := max(1, int64(p.tuner.share*float64(p.capacity)))
	mainLimit := p.capacity - probationLimit
	if q == &p.probation {
		probationLimit -= e.Weight()
		mainLimit = min(mainLimit, p.capacity-e.Weight())
	}
	for moves := 0; ; moves++ {
		oldest := p.probation.list.Front()
		over := oldest != nil && (p.probation.weight > probationLimit || p.main.weight == 0)
		switch {
		case over && moves < maxMoves && oldest.Weight() <= mainLimit-p.main.weight:
			p.move(oldest, &p.main)
		case e.Weight() <= p.free():
			p.push(e, q)
			return
		case over:
			p.judge(oldest, moves < maxMoves)
		default:
			p.evict(p.main.weakest(p.now()))
		}
	}
}

// judge ends the probation of candidate. If it went unused there it is evicted.
// Otherwise it takes the place of main's weakest entry if it outranks it, or
// else, if mayRepeat, starts probation again.
func (p *policy[K, V]) judge(candidate *entry.Entry[K, V], mayRepeat bool) {
	now, u := p.now(), usageOf(candidate)
	used := uint32(u) != entry.PolicyOf(candidate).Joined
	var victim *entry.Entry[K, V]
	if used || p.tuner.due() {
		victim = p.main.weakest(now)
	}
	wins := used && victim != nil && u.outranks(usageOf(victim), now)
	if used && !wins && mayRepeat {
		p.move(candidate, &p.probation)
		return
	}
	if victim != nil && p.tuner.due() {
		p.tuner.start(subjectOf(candidate), subjectOf(victim), p.partOf(candidate), now)
	}
	if wins {
		p.move(candidate, &p.main)
		p.evict(victim)
	} else {
		p.evict(candidate)
	}
}

// move takes e from probation to the back of q.
func (p *policy[K, V]) move(e *entry.Entry[K, V], q *queue[K, V]) {
	p.probation.remove(e)
	p.push(e, q)
}

func (p *policy[K, V]) push(e *entry.Entry[K, V], q *queue[K, V]) {
	record := entry.PolicyOf(e)
	record.Joined = inMain
	if q == &p.probation {
		record.Joined = record.Usage.Load()
	}
	q.push(e)
}

func (p *policy[K, V]) queueOf(e *entry.Entry[K, V]) *queue[K, V] {
	if entry.PolicyOf(e).Joined == inMain {
		return &p.main
	}
	return &p.probation
}

func (p *policy[K, V]) free() int64 { return p.capacity - p.probation.weight - p.main.weight }

// partOf returns the part of the capacity that e takes up.
func (p *policy[K, V]) partOf(e *entry.Entry[K, V]) float64 {
	return float64(e.Weight()) / float64(p.capacity)
}

func (p *policy[K, V]) all(yield func(*entry.Entry[K, V]) bool) {
	for _, l := range []*entry.List[K, V]{&p.probation.list, &p.main.list} {
		for e := l.Front(); e != nil; e = l.Next(e) {
			if !yield(e) {
				return
			}
		}
	}
}

package adaptive

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Marks hold the time of the last use, and a count of uses in the low bits.
const (
	maxUses = 3
	tick    = maxUses + 1
)

// Places name the queues.
const (
	inProbation = iota
	inMain
)

// queue is a FIFO of entries that knows its size.
type queue[K comparable, V any] struct {
	entry.List[K, V]
	len    int
	weight int64
}

// policy decides what to evict. All but touch is for the one writer.
type policy[K comparable, V any] struct {
	now   atomic.Uint32 // advances one tick for each insertion
	burst atomic.Uint32 // uses closer than this to the insertion do not count
	_     cacheLine

	capacity int64
	evicted  func(*entry.Entry[K, V])
	queues   [2]queue[K, V]
	ghosts   ghosts
}

func (p *policy[K, V]) init(capacity int64, evicted func(*entry.Entry[K, V])) {
	p.capacity, p.evicted = capacity, evicted
}

// touch records a use. It is safe for concurrent use.
func (p *policy[K, V]) touch(e *entry.Policy) {
	marks, now := e.Marks.Load(), p.now.Load()
	uses := marks & maxUses
	if now-(marks-uses) < p.burst.Load() && (uses == 0 || uses == maxUses) {
		return
	}
	if next := now | min(uses+1, maxUses); next != marks {
		e.Marks.Store(next)
	}
}

func (p *policy[K, V]) free() int64 {
	return p.capacity - p.queues[inProbation].weight - p.queues[inMain].weight
}

func (p *policy[K, V]) add(e *entry.Entry[K, V]) {
	now, main := p.now.Add(tick), &p.queues[inMain]
	place := uint32(inProbation)
	if e.Weight() <= p.free() && e.Weight() <= p.capacity-p.capacity/10-main.weight {
		place = inMain
	} else if used, ok := p.ghosts.take(entry.PolicyOf(e).Hash); ok {
		if v := p.victim(); v == nil || now-used < now-entry.PolicyOf(v).Marks.Load()&^maxUses {
			place = inMain
		}
	}
	p.makeRoom(e.Weight())
	entry.PolicyOf(e).Marks.Store(now)
	p.push(e, place)
	p.burst.Store(uint32(p.queues[inProbation].len) * 3 / 10 * tick)
}

func (p *policy[K, V]) replace(old, e *entry.Entry[K, V]) {
	was, is := entry.PolicyOf(old), entry.PolicyOf(e)
	is.Marks.Store(was.Marks.Load())
	if grown := e.Weight() - old.Weight(); grown <= p.free() {
		is.Place = was.Place
		p.queues[is.Place].Replace(old, e)
		p.queues[is.Place].weight += grown
		return
	}
	p.remove(old)
	p.makeRoom(e.Weight())
	p.push(e, was.Place)
}

func (p *policy[K, V]) push(e *entry.Entry[K, V], place uint32) {
	entry.PolicyOf(e).Place = place
	q := &p.queues[place]
	q.PushBack(e)
	q.len++
	q.weight += e.Weight()
}

func (p *policy[K, V]) remove(e *entry.Entry[K, V]) {
	q := &p.queues[entry.PolicyOf(e).Place]
	q.Remove(e)
	q.len--
	q.weight -= e.Weight()
}

// victim returns the entry that main would give up next, or nil.
func (p *policy[K, V]) victim() *entry.Entry[K, V] {
	main := &p.queues[inMain]
	for range min(main.len*maxUses, 128) {
		e := main.Front()
		marks := &entry.PolicyOf(e).Marks
		m := marks.Load()
		if m&maxUses == 0 {
			break
		}
		marks.Store(m - 1)
		main.Remove(e)
		main.PushBack(e)
	}
	return main.Front()
}

func (p *policy[K, V]) makeRoom(weight int64) {
	probation, main := &p.queues[inProbation], &p.queues[inMain]
	for weight > p.free() {
		e := probation.Front()
		if e == nil || main.len > 0 && probation.weight < p.capacity/10 {
			e = p.victim()
			p.remove(e)
			p.evicted(e)
			continue
		}
		p.remove(e)
		rec := entry.PolicyOf(e)
		marks := rec.Marks.Load()
		if marks&maxUses > 0 {
			rec.Marks.Store(marks &^ maxUses)
			p.push(e, inMain)
			continue
		}
		p.ghosts.reserve(2*(probation.len+main.len), p.now.Load())
		p.ghosts.add(ghost{rec.Hash, marks}, p.now.Load())
		p.evicted(e)
	}
}

func (p *policy[K, V]) all(yield func(*entry.Entry[K, V]) bool) {
	for i := range p.queues {
		q := &p.queues[i]
		for e := q.Front(); e != nil; e = q.Next(e) {
			if !yield(e) {
				return
			}
		}
	}
}

// Package policy is the default eviction policy. docs/policy.md describes it.
//
// New keys wait in probation, where recency alone keeps them. To stay longer, a
// key must be used again and outrank the weakest entry of main, which is the rest
// of the cache.
package policy

import (
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// maxMoves bounds the entries that one Set moves out of probation's way without
// evicting anything, so that its cost does not depend on the size of the cache.
const maxMoves = 32

// Policy keeps an index within a capacity. Touch is safe beside any call. The
// other methods are the writer's, and must be called one at a time.
type Policy[K comparable, V any] struct {
	clock atomic.Uint32 // the tick; readers load it

	// Index is for looking things up. Only the policy writes to it.
	Index index.Index[K, V]

	// Size is the weight that the policy can expect to hold when the cache is full.
	// It sets the pace of the clock.
	Size int64

	probation probation[K, V]
	main      mainSet[K, V]
	elapsed   float64 // the part of the current tick that has passed
	ghosts    ghosts
	tuner     tuner
	onEvict   func(*entry.Entry[K, V])
}

// Init makes p ready for hashes that all begin with the same shift bits. onEvict
// hears of each entry that p evicts, once it has left the index.
func (p *Policy[K, V]) Init(size int64, shift uint8, balance *Balance, onEvict func(*entry.Entry[K, V])) {
	p.Index.Init(shift)
	p.probation.index, p.main.index = &p.Index, &p.Index
	p.Size, p.ghosts.shift, p.tuner.balance, p.onEvict = size, shift, balance, onEvict
}

func (p *Policy[K, V]) now() tick { return tick(p.clock.Load()) }

// Weight returns the total weight of the entries.
func (p *Policy[K, V]) Weight() int64 { return p.probation.weight + p.main.weight }

// Touched reports whether an entry has been used in this tick, which is all that Touch
// could record. It is small enough to inline.
func (p *Policy[K, V]) Touched(h *entry.Head) bool {
	const tickShift = placeBits + countBits
	return (atomic.LoadUint32(&h.Usage)^p.clock.Load()<<tickShift)>>tickShift == 0
}

// Touch records a use.
func (p *Policy[K, V]) Touch(h *entry.Head) {
	old := word(atomic.LoadUint32(&h.Usage)) // before the clock, so that it is not in its future
	atomic.CompareAndSwapUint32(&h.Usage, uint32(old), uint32(p.used(old)))
}

// used returns w after one more use.
func (p *Policy[K, V]) used(w word) word {
	if now := p.now(); w.usage().age(now) != 0 {
		return newWord(w.usage().use(now), w.place())
	}
	return w
}

// Add stores the entry of a new key, and evicts others until the weight is within
// capacity, which e alone must fit.
func (p *Policy[K, V]) Add(e *entry.Entry[K, V], capacity int64) {
	h := entry.HeadOf(e)
	if count := h.Usage & maxCount; count != 0 { // it was introduced
		p.makeRoom(e.Weight(), true, capacity)
		atomic.StoreUint32(&h.Usage, uint32(p.enter(e, newUsage(p.now(), count), true)))
		p.Index.Add(e)
		return
	}
	now := p.advance(e)
	past := p.ghosts.take(h.Hash, now)

	// A returning key is judged without the use that brought it back. In a loop
	// that use would let each key displace one that is about to be needed.
	toMain := false
	if past != 0 {
		victim := p.main.weakest(now)
		toMain = victim != nil && past.outranks(wordOf(victim).usage(), now)
	}
	p.makeRoom(e.Weight(), toMain, capacity)
	h.Usage = uint32(p.enter(e, past.use(now), toMain))
	p.Index.Add(e)
}

// Replace is Add for a key that has the entry old. e takes over its place and its
// past, and counts as a use.
func (p *Policy[K, V]) Replace(old, e *entry.Entry[K, V], capacity int64) {
	w := p.used(wordOf(old))
	switch growth := e.Weight() - old.Weight(); {
	case growth == 0: // writing the same total would take its cache line from the other processors
	case growth > capacity-p.Weight():
		// old must answer readers while the room is made, and must not be the victim.
		p.leave(old)
		atomic.StoreUint32(&entry.HeadOf(old).Usage, uint32(newWord(w.usage(), aside)))
		p.makeRoom(e.Weight(), w.place() == inMain, capacity)
		w = p.enter(e, w.usage(), w.place() == inMain)
	case w.place() == inMain:
		p.main.weight += growth
	default:
		p.probation.weight += growth
	}
	if p.main.low == old {
		p.main.low = nil
	}
	entry.HeadOf(e).Usage = uint32(w)
	p.Index.Replace(old, e)
}

// Remove takes out e, and leaves a ghost. A deleted key gets one too, so that a
// popular key keeps its rank when it expires.
func (p *Policy[K, V]) Remove(e *entry.Entry[K, V]) {
	p.leave(e)
	p.Index.Remove(e)
	p.ghosts.add(entry.HeadOf(e).Hash, wordOf(e).usage(), p.now())
	p.ghosts.release(p.Index.Len())
	p.probation.tidy()
}

// Clear forgets every entry and ghost in one step, and returns an index of the entries.
func (p *Policy[K, V]) Clear() *index.Index[K, V] {
	p.probation, p.main = probation[K, V]{index: &p.Index}, mainSet[K, V]{index: &p.Index}
	p.ghosts, p.tuner.trials = ghosts{shift: p.ghosts.shift}, nil
	return p.Index.Clear()
}

// Evict gives up at least one entry, if there is any.
func (p *Policy[K, V]) Evict() {
	if weight := p.Weight(); weight > 0 {
		p.makeRoom(1, true, weight)
	}
}

// MoveTo hands each entry, with its place and past, to the policy that to names.
// Those policies must be new. Readers may go on using p, but nothing may write to it.
func (p *Policy[K, V]) MoveTo(to func(*entry.Entry[K, V]) *Policy[K, V]) {
	move := func(e *entry.Entry[K, V], toMain bool) {
		next, u := to(e), wordOf(e).usage()
		if next.Index.Len() == 0 {
			next.clock.Store(p.clock.Load())
		}
		u = newUsage(next.now()-tick(u.age(p.now())), u.count())
		atomic.StoreUint32(&entry.HeadOf(e).Usage, uint32(next.enter(e, u, toMain)))
		next.Index.Add(e)
	}
	// Probation's order is noted first, since a move gives an entry a new stamp.
	var inOrder []*entry.Entry[K, V]
	for e, _ := p.probation.oldest(); e != nil; e, _ = p.probation.oldest() {
		p.probation.dropOldest()
		atomic.StoreUint32(&entry.HeadOf(e).Usage, uint32(newWord(wordOf(e).usage(), aside)))
		inOrder = append(inOrder, e)
	}
	for e := range p.Index.All {
		if wordOf(e).place() == inMain {
			move(e, true)
		}
	}
	for _, e := range inOrder {
		move(e, false)
	}
}

// enter counts e as being in main or at the back of probation, and returns its word.
func (p *Policy[K, V]) enter(e *entry.Entry[K, V], u usage, toMain bool) word {
	if toMain {
		p.main.weight += e.Weight()
		return newWord(u, inMain)
	}
	return p.probation.join(e, u)
}

func (p *Policy[K, V]) leave(e *entry.Entry[K, V]) {
	if wordOf(e).place() == inMain {
		p.main.leave(e)
	} else {
		p.probation.leave(e)
	}
}

// advance moves the clock on for the insertion of e, and returns it.
func (p *Policy[K, V]) advance(e *entry.Entry[K, V]) tick {
	part := p.partOf(e)
	p.tuner.inserted += p.ofWhole(part)
	if p.elapsed += part * turnover; p.elapsed >= 1 {
		ticks := uint32(p.elapsed)
		p.elapsed -= float64(ticks)
		p.tuner.settle(tick(p.clock.Add(ticks)), p.usedSince)
	}
	return p.now()
}

// usedSince reports whether a key's usage has changed, be it held or a ghost.
func (p *Policy[K, V]) usedSince(s subject) bool {
	if e := p.Index.FindHash(s.hash, 0, 0); e != nil {
		return wordOf(e).usage() != s.usage
	}
	g := p.ghosts.find(s.hash)
	return g != nil && g.usage(p.now()) != s.usage
}

// partOf returns the part of Size that e takes up.
func (p *Policy[K, V]) partOf(e *entry.Entry[K, V]) float64 {
	return min(1, float64(e.Weight())/float64(p.Size))
}

// ofWhole turns a part of Size into a part of the whole cache's capacity.
func (p *Policy[K, V]) ofWhole(part float64) float64 { return part / float64(int(1)<<p.ghosts.shift) }

// Worth returns e's rank and its count of uses. It is safe beside any call.
func (p *Policy[K, V]) Worth(e *entry.Entry[K, V]) (rank float64, uses uint8) {
	u := wordOf(e).usage()
	return float64(u.count()) / float64(u.age(p.now())+grace), uint8(u.count())
}

// Introduce gives a new entry the count of uses that it had in another cache, or 0
// if that is unknown. It then skips probation.
func Introduce(h *entry.Head, uses uint8) { h.Usage = uint32(min(max(uses, oneUse), maxCount)) }

// SetAside marks a new entry that is in a policy's index, but is not the policy's to evict.
func SetAside(h *entry.Head) { h.Usage = uint32(newWord(0, aside)) }

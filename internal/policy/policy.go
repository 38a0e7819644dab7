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

// Policy keeps an index within a capacity. Its own methods, but for Worth, are
// the writer's, and must be called one at a time.
type Policy[K comparable, V any] struct {
	// Index is for looking things up. Only the policy writes to it.
	Index index.Index[K, V]

	*Common

	// Size is the weight that the policy can expect to hold when the cache is full.
	// It sets the pace of the clock.
	Size int64

	probation probation[K, V]
	main      mainSet[K, V]
	elapsed   float64 // the part of Size inserted since the clock was last told
	inserted  int     // the entries that made it up
	varied    bool    // some entry has had a weight or a load time
	ghosts    ghosts
	tuner     tuner
	onEvict   func(*entry.Entry[K, V])
}

// Init makes p ready for hashes that all begin with the same shift bits. onEvict
// hears of each entry that p evicts, once it has left the index.
func (p *Policy[K, V]) Init(size int64, shift uint8, common *Common, onEvict func(*entry.Entry[K, V])) {
	p.Index.Init(shift)
	p.probation.index, p.Common = &p.Index, common
	p.Size, p.ghosts.shift, p.tuner.balance, p.onEvict = size, shift, &common.balance, onEvict
}

// entries returns about how many entries the whole cache has.
func (p *Policy[K, V]) entries() int { return p.Index.Len() << p.ghosts.shift }

// Weight returns the total weight of the entries.
func (p *Policy[K, V]) Weight() int64 { return p.probation.weight + p.main.weight }

// Add stores the entry of a new key, and evicts others until the weight is within
// capacity, which e alone must fit.
func (p *Policy[K, V]) Add(e *entry.Entry[K, V], capacity int64) {
	h := entry.HeadOf(e)
	p.prefetch(h.Hash)
	p.meet(h, nil)
	u, toMain := newUsage(p.now(), h.Usage&maxCount), true
	if h.Usage == 0 { // or else it was introduced
		u, toMain = p.recall(e)
	}
	p.makeRoom(e.Weight(), toMain, capacity)
	h.Usage = uint32(p.enter(e, u, toMain))
	p.Index.Add(e)
}

// prefetch touches the memory that adding a key to a full cache will most likely need.
// In a large cache each place is a miss in the processor's cache, and here they overlap.
func (p *Policy[K, V]) prefetch(hash uint32) {
	if queue := p.probation.front(); queue.len > 0 && p.ghosts.sets != nil {
		victim := queue.first().hash
		atomic.LoadUint32((*uint32)(&p.ghosts.setOf(hash)[0]))
		atomic.LoadUint32((*uint32)(&p.ghosts.setOf(victim)[0]))
		p.Index.Prefetch(victim)
	}
}

// recall returns the usage of a new key's entry, and whether its ghost earns it a place in main.
func (p *Policy[K, V]) recall(e *entry.Entry[K, V]) (u usage, toMain bool) {
	now, hash := p.advance(e), entry.HeadOf(e).Hash
	past := p.ghosts.take(hash, now)
	u = past.use(now)
	p.odds.Load().observe(hash, past, u, now)
	if past == 0 {
		return u, false
	}
	// A returning key's past is judged without the use that brought it back. In a
	// loop that use would let each key displace one that is about to be needed.
	victim, held := p.weakest(now)
	return u, victim != nil && p.standingOf(e, past, now).outranks(held) && !p.standingOf(e, u, now).vetoedBy(held)
}

// meet takes note of a new entry's weight and load time. old is the entry that it replaces, or nil.
func (p *Policy[K, V]) meet(h, old *entry.Head) {
	if h.Varies() {
		p.varied = true
		p.noteCost(h, old)
	}
}

// Replace is Add for a key that has the entry old. e takes over its place and its
// past, and counts as a use.
func (p *Policy[K, V]) Replace(old, e *entry.Entry[K, V], capacity int64) {
	p.meet(entry.HeadOf(e), entry.HeadOf(old))
	if !p.Touched(entry.HeadOf(old)) {
		p.Touch(entry.HeadOf(old))
	}
	w := wordOf(old)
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
	p.probation, p.main = probation[K, V]{index: &p.Index}, mainSet[K, V]{}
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
		next := to(e)
		next.varied = p.varied
		atomic.StoreUint32(&entry.HeadOf(e).Usage, uint32(next.enter(e, wordOf(e).usage(), toMain)))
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
	p.inserted++
	// Each shard tells the shared clock about once in a tick.
	if p.elapsed += part; p.elapsed*turnover >= 1 {
		ticks := p.ofWhole(p.elapsed) * turnover
		p.Common.advance(ticks, p.entries(), float64(p.inserted)/ticks)
		p.elapsed, p.inserted = 0, 0
		p.tuner.settle(p.now(), p.usedSince)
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

// Worth returns a number that orders entries by how long they would be kept, and e's
// count of uses. It is safe beside any call.
func (p *Policy[K, V]) Worth(e *entry.Entry[K, V]) (worth float64, uses uint8) {
	u, now := wordOf(e).usage(), p.now()
	return u.rank(now) * p.valueOf(e, u, now), uint8(u.count())
}

// Introduce gives a new entry the count of uses that it had in another cache, or 0
// if that is unknown. It then skips probation.
func Introduce(h *entry.Head, uses uint8) { h.Usage = uint32(min(max(uses, oneUse), maxCount)) }

// SetAside marks a new entry that is in a policy's index, but is not the policy's to evict.
func SetAside(h *entry.Head) { h.Usage = uint32(newWord(0, aside)) }

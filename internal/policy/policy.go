// Package policy is the default eviction policy. docs/backends.md describes it.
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

// Policy keeps an index within a capacity.
//
// Each entry of the index is in probation, in main, or aside, where it is nobody's
// victim. Its Usage field says which. Weight is the total of the first two.
//
// Its own methods, but for Worth, are the writer's, and must be called one at a time.
type Policy struct {
	// Index has the entries. Others may add to it only those that are set aside.
	Index *index.Index

	*Common

	// Size is the weight that the policy can expect to hold when the cache is full.
	// It sets the pace of the clock.
	Size int64

	depth     uint8 // the policy has one in 1<<depth of the cache's keys
	varied    bool  // some entry has had a weight or a load time
	probation probation
	main      mainSet
	elapsed   float64 // the part of a turnover since the clock was last told
	inserted  int     // the entries that made it up
	ghosts    ghosts
	tuner     tuner
	rivalry   rivalry
	onEvict   func(*entry.Header)
}

// Init makes p the policy of x, whose hashes all begin with the same depth bits.
// onEvict hears of each entry that p evicts, once it has left the index.
func (p *Policy) Init(x *index.Index, depth uint8, common *Common, onEvict func(*entry.Header)) {
	*p = Policy{
		Index:     x,
		Common:    common,
		Size:      1,
		depth:     depth,
		probation: probation{index: x},
		ghosts:    ghosts{depth: depth},
		tuner:     tuner{balance: &common.balance},
		onEvict:   onEvict,
	}
}

// entries returns about how many entries the whole cache has.
func (p *Policy) entries() int { return p.Index.Len() << p.depth }

// Weight returns the total weight of the entries.
func (p *Policy) Weight() int64 { return p.probation.weight + p.main.weight }

// Add stores the entry of a new key, and evicts others until the weight is within
// capacity, which e alone must fit.
func (p *Policy) Add(e *entry.Header, capacity int64) {
	p.prefetch(e.Hash)
	p.meet(e, nil)
	var u usage
	toMain := true
	if introduced := e.Usage != 0; introduced {
		u = newUsage(p.now(), e.Usage&maxCount)
	} else {
		u, toMain = p.recall(e)
	}
	p.makeRoom(e.Weight(), toMain, capacity)
	e.Usage = uint32(p.enter(e, u, toMain))
	p.Index.Add(e)
}

// prefetch touches the memory that adding a key to a full cache will most likely need.
// In a large cache each place is a miss in the processor's cache, and here they overlap.
func (p *Policy) prefetch(hash uint32) {
	if queue := p.probation.front(); queue.len > 0 && p.ghosts.sets != nil {
		victim := queue.first().hash
		atomic.LoadUint32((*uint32)(&p.ghosts.setOf(hash)[0]))
		atomic.LoadUint32((*uint32)(&p.ghosts.setOf(victim)[0]))
		p.Index.Prefetch(victim)
	}
}

// recall returns the usage of a new key's entry, and whether its ghost earns it a place in main.
func (p *Policy) recall(e *entry.Header) (u usage, toMain bool) {
	roomy := p.advance(e)
	now := p.now()
	past := p.ghosts.take(e.Hash, now)
	if roomy && past == 0 {
		// The clock may never tick again, and a use in the tick of the last is not
		// counted. A date one tick back lets the key's first hit set it apart.
		return past.use(now - 1), false
	}
	u = past.use(now)
	p.odds.Load().observe(e.Hash, past, u, now)
	if past == 0 {
		return u, false
	}
	p.rivalry.returns++
	// A returning key's past is judged without the use that brought it back. In a
	// loop that use would let each key displace one that is about to be needed.
	victim, held := p.weakest(now)
	return u, victim != nil && p.standingOf(e, past, now).outranks(held) && !p.standingOf(e, u, now).vetoedBy(held)
}

// meet takes note of a new entry's weight and load time. old is the entry that it replaces, or nil.
func (p *Policy) meet(e, old *entry.Header) {
	if e.Varies() {
		p.varied = true
		p.noteCost(e, old)
	}
}

// Replace is Add for a key that has the entry old. e takes over its place and its
// past, and counts as a use.
func (p *Policy) Replace(old, e *entry.Header, capacity int64) {
	p.meet(e, old)
	p.Touch(old)
	w := wordOf(old)
	switch growth := e.Weight() - old.Weight(); {
	case growth == 0: // writing the same total would take its cache line from the other processors
	case growth > capacity-p.Weight():
		// old must answer readers while the room is made, and must not be the victim.
		p.leave(old)
		setWord(old, newWord(w.usage(), aside))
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
	e.Usage = uint32(w)
	p.Index.Replace(old, e)
}

// Remove takes out e, and leaves a ghost. A deleted key gets one too, so that a
// popular key keeps its rank when it expires.
func (p *Policy) Remove(e *entry.Header) {
	p.leave(e)
	p.Index.Remove(e)
	p.ghosts.add(e.Hash, wordOf(e).usage(), p.now())
	p.ghosts.release(p.Index.Len())
	p.probation.tidy()
}

// Clear forgets every entry and ghost in one step. The caller must clear the index.
func (p *Policy) Clear() {
	p.probation = probation{index: p.Index}
	p.main = mainSet{}
	p.ghosts = ghosts{depth: p.depth}
	p.tuner.trials = nil
}

// Evict gives up at least one entry, if there is any.
func (p *Policy) Evict() {
	if weight := p.Weight(); weight > 0 {
		p.makeRoom(1, true, weight)
	}
}

// MoveTo hands each entry that is not set aside, with its place and past, to the policy
// that to names for its hash. Those policies must be new. Readers may go on using p's
// index, but nothing may write to it.
func (p *Policy) MoveTo(to func(hash uint32) *Policy) {
	move := func(e *entry.Header, toMain bool) {
		next := to(e.Hash)
		next.varied = next.varied || p.varied
		setWord(e, next.enter(e, wordOf(e).usage(), toMain))
		next.Index.Add(e)
	}
	// Probation's order is noted first, since a move gives an entry a new stamp.
	var inOrder []*entry.Header
	for e, _ := p.probation.oldest(); e != nil; e, _ = p.probation.oldest() {
		p.probation.dropOldest()
		setWord(e, newWord(wordOf(e).usage(), aside))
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

	hashes := p.Index.Range()
	if lower, upper := to(hashes.First), to(hashes.Last); lower != upper {
		lower.ghosts.inherit(&p.ghosts, false)
		upper.ghosts.inherit(&p.ghosts, true)
	}
}

// enter counts e as being in main or at the back of probation, and returns its word.
func (p *Policy) enter(e *entry.Header, u usage, toMain bool) word {
	if toMain {
		p.main.weight += e.Weight()
		return newWord(u, inMain)
	}
	return p.probation.join(e, u)
}

func (p *Policy) leave(e *entry.Header) {
	if wordOf(e).place() == inMain {
		p.main.leave(e)
	} else {
		p.probation.leave(e)
	}
}

// A cache is roomy while it has room for roomFactor times what it holds, or more. It
// counts as holding at least fewEntries.
const (
	roomFactor = 16
	fewEntries = 64
)

// advance moves the clock on for the insertion of e, and reports whether the cache is roomy.
//
// The clock of a roomy cache keeps the pace of one that is only just roomy. At the pace
// of its own capacity it might never tick, and then all of its keys would look alike
// when it came to be resized or saved.
func (p *Policy) advance(e *entry.Header) (roomy bool) {
	part := p.partOf(e)
	weight := float64(e.Weight())
	if size := roomFactor * (float64(p.Weight()) + fewEntries*weight); size < float64(p.Size) {
		roomy = true
		part = weight / size
	}
	p.tuner.inserted += p.ofWhole(part)
	p.inserted++
	p.elapsed += part
	if p.elapsed*turnover >= 1 { // so each shard tells the shared clock about once in a tick
		ticks := p.ofWhole(p.elapsed) * turnover
		p.Common.advance(ticks, p.entries(), float64(p.inserted)/ticks, roomy)
		p.elapsed, p.inserted = 0, 0
		p.tuner.settle(p.now(), p.usedSince)
	}
	return roomy
}

// usedSince reports whether a key's usage has changed, be it held or a ghost.
func (p *Policy) usedSince(s subject) bool {
	if e := p.Index.FindHash(s.hash, 0, 0); e != nil {
		return wordOf(e).usage() != s.usage
	}
	g := p.ghosts.find(s.hash)
	return g != nil && g.usage(p.now()) != s.usage
}

// partOf returns the part of Size that e takes up.
func (p *Policy) partOf(e *entry.Header) float64 {
	return min(1, float64(e.Weight())/float64(p.Size))
}

// ofWhole turns a part of Size into a part of the whole cache's capacity.
func (p *Policy) ofWhole(part float64) float64 { return part / float64(int(1)<<p.depth) }

// Worth returns a number that orders entries by how long they would be kept, and e's
// count of uses. It is safe beside any call.
func (p *Policy) Worth(e *entry.Header) (worth float64, uses uint8) {
	u := wordOf(e).usage()
	now := p.now()
	return u.rank(now) * p.valueOf(e, u, now), uint8(u.count())
}

// Introduce gives a new entry the count of uses that it had in another cache, or 0
// if that is unknown. It then skips probation.
func Introduce(e *entry.Header, uses uint8) { e.Usage = uint32(min(max(uses, oneUse), maxCount)) }

// SetAside marks a new entry that is in a policy's index, but is not the policy's to evict.
func SetAside(e *entry.Header) { e.Usage = uint32(newWord(0, aside)) }
